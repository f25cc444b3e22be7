"""The section of a page in which a curator decides about a bin."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from mzlore.kb.decisions.log import NOTE, UNDO
from mzlore.kb.store import Store
from mzlore.web.parts.access import access
from mzlore.web.parts.controls import Action, Controls, Input, Line, signed
from mzlore.web.parts.layout import Link, Row, Section, is_tentative, shown

LOGGED, NAMED_STUDIES, LAST_KEY = 8, 2, 9
_LEVELS = {
    "1": "1, an authentic standard",
    "2": "2, a library spectrum",
    "3": "3, a class or candidate",
    "4": "4, a formula only",
}
_BADGES = {"names the bin": "current name", "agrees": "current name", "rejects": "rejected"}


@dataclass(frozen=True, slots=True)
class Option:
    """The live claims of one compound, the strongest first. `fit` says how well its library record suits the bin."""

    claims: Sequence[Row]
    fit: str = ""

    @property
    def standing(self) -> str:
        status = str(self.claims[0]["status"])
        if status == "names the bin" and is_tentative(self.claims[0]):
            return "tentative name"
        return _BADGES.get(status, status)

    @property
    def name(self) -> str:
        return str(self.claims[0]["name"] or "unknown")

    @property
    def support(self) -> str:
        """Who says so, such as `sheet of lung, liver; library fiehn@1, probability 73%`."""
        by_source = defaultdict(list)
        for claim in self.claims:
            by_source["rejected by" if claim["status"] == "rejects" else claim["source"]].append(claim)
        spellings = {claim["name"].casefold(): claim["name"] for claim in self.claims if claim["name"]}
        spellings.pop(self.name.casefold(), None)
        parts = [_said_by(source, claims) for source, claims in by_source.items()]
        return "; ".join(
            parts
            + [self.fit] * bool(self.fit)
            + [f"also as {', '.join(spellings.values())}"] * bool(spellings)
        )


def _said_by(source: str, claims: Sequence[Row]) -> str:
    studies = list(dict.fromkeys(claim["study"] for claim in claims if claim["study"]))
    if source == "sheet" and studies:
        many = len(studies) > NAMED_STUDIES
        return f"named in {f'{len(studies)} imported studies' if many else ' and '.join(studies)}"
    words = f"{source} {', '.join(dict.fromkeys(claim['origin'] for claim in claims))}"
    words += f" in {len(studies)} {'study' if len(studies) == 1 else 'studies'}" * bool(studies)
    probabilities = [claim["probability"] for claim in claims if claim["probability"] is not None]
    return words + (f", probability {shown(max(probabilities), 'probability')}" if probabilities else "")


def options_of(store: Store, number: int) -> list[Option]:
    """The compounds that a bin may be, the one that names it first."""
    grouped = defaultdict(list)
    for claim in store.bins.claims(number).to_pylist():
        grouped[claim["same_as"]].append(claim)
    return [Option(claims) for claims in grouped.values()]


def _choice(number: int, place: int, option: Option, rivals: int) -> Line:
    path, key, first = f"/api/bins/{number}", str(place) * (place <= LAST_KEY), option.claims[0]
    claim = {"claim": first["claim"]}
    if option.standing == "rejected":
        rejections = [{"claim": c["claim"]} for c in option.claims if c["status"] == "rejects"]
        actions = [Action("Lift the rejection", f"{path}/withdraw", c, stays=True) for c in rejections[:1]]
    elif not first["name"]:
        actions = [Action("Withdraw", f"{path}/withdraw", claim, stays=True)]
    else:
        settled = first["source"] == "curator" and option.standing == "current name" and not rivals
        stays = rivals > 1 or option.standing == "candidate"
        accept = Action("Accept", f"{path}/accept", claim, key, primary=option.standing != "candidate")
        actions = [accept] * (not settled)
        actions.append(Action("Reject", f"{path}/reject", claim, key and f"x {key}", stays=stays))
    title = Link(f"{place}. {option.name}")
    return Line(title, option.support, option.standing, actions, option.standing == "rejected")


def _naming(path: str, in_conflict: bool) -> Action:
    inputs = [
        Input("name", "Name", required=True),
        Input("confidence", "Evidence", "number", "2", choices=_LEVELS),
        Input("smiles", "SMILES", hint="optional"),
    ]
    about = "Your name outranks every other claim." + " Then accept it, to reject the others." * in_conflict
    return Action("Name…", f"{path}/name", key="n", inputs=inputs, about=about, stays=in_conflict)


def _splitting(path: str, members: Sequence[Row]) -> Action:
    def place(member: Row) -> str:
        return f"RI {shown(member['ri'], 'ri')}" if member["ri"] else f"{shown(member['rt_s'], 'rt_s')} s"

    features = {
        json.dumps([m["study"], m["feature"]]): f"{m['study']}, feature {m['feature']}, {place(m)}"
        for m in members
    }
    inputs = [Input("features", "Features that move to a new bin", "boxes", choices=features)]
    about = "With none ticked, the bin is cut at its widest gap in retention."
    return Action("Split…", f"{path}/split", key="s", inputs=inputs, about=about, stays=True)


def noting(number: int) -> Action:
    inputs = [Input("text", f"Note on bin {number}", required=True)]
    return Action("Note…", f"/api/bins/{number}/note", key="t", inputs=inputs, stays=True)


def _actions(store: Store, summary: Row, in_conflict: bool) -> list[Action]:
    path, members = f"/api/bins/{summary['bin']}", store.bins.members(summary["bin"]).to_pylist()
    is_background = bool(summary["artefact"] or summary["background"])
    marking = "Not background" if is_background else "Background"
    into = [Input("into", "The bin that remains", "number", required=True)]
    other = [Input("other", "The other bin", "number", required=True)]
    return [
        _naming(path, in_conflict),
        *[Action("Unknown", f"{path}/name", {"name": ""}, "0")] * bool(summary["name"]),
        Action(marking, f"{path}/background", {"background": not is_background}, "b"),
        Action("Merge…", f"{path}/merge", key="m", inputs=into, about="This bin's features move there."),
        *[_splitting(path, members)] * (len(members) > 1),
        Action(
            "Keep apart…", f"{path}/apart", key="a", inputs=other, about="They are never merged.", stays=True
        ),
        noting(summary["bin"]),
    ]


def logged(decisions: Sequence[Row], linked: bool = False) -> list[Line]:
    """Rows of `Bins.decisions`, newest first. Only the last decision of each bin can be undone."""
    lines, decided = [], set[int]()
    for row in decisions:
        if row["action"] == UNDO:
            continue
        its_bins, is_note = {row["bin"], row["other"]} - {None}, row["action"] == NOTE
        can_undo = not row["undone_by"] and (is_note or not its_bins & decided)
        decided |= set() if is_note or row["undone_by"] else its_bins
        undo = Action("Undo", f"/api/bins/{row['bin']}/undo", {"decision": row["decision"]}, stays=True)
        words = row["detail"] if is_note else row["detail"][:1].upper() + row["detail"][1:]
        facts = (
            signed(row["author"], row["time"]),
            row["reason"],
            row["undone_by"] and f"undone by {row['undone_by']}",
        )
        lines.append(
            Line(
                Link(words, f"/bin/{row['bin']}" if linked else None),
                " · ".join(filter(None, facts)),
                (f"note on bin {row['bin']}" if linked else "note") * is_note,
                [undo] * can_undo,
                bool(row["undone_by"]),
            )
        )
    return lines


def bin_log(store: Store, *numbers: int) -> list[Line]:
    """The last decisions, and every note that stands."""
    rows = {row["decision"]: row for number in numbers for row in store.bins.decisions(number).to_pylist()}
    newest = [rows[number] for number in sorted(rows, reverse=True) if rows[number]["action"] != UNDO]
    notes = [row for row in newest[LOGGED:] if row["action"] == NOTE and not row["undone_by"]]
    return logged(newest[:LOGGED] + notes)


def bin_controls(store: Store, summary: Row, seen: str, options: Sequence[Option]) -> Controls:
    number, rivals = summary["bin"], sum(option.standing == "conflicts" for option in options)
    choices = [_choice(number, place, option, rivals) for place, option in enumerate(options, 1)]
    return Controls(
        seen,
        choices,
        _actions(store, summary, rivals > 0) if access().may_edit else (),
        bin_log(store, number),
    )


def decision_sections(store: Store, number: int) -> list[Section]:
    """One section: the controls, or for a reader what was decided. None if there is nothing to show."""
    seen = store.bins.bookmark()
    if not access().may_edit:
        log = bin_log(store, number)
        return [Section("Decisions and notes", [Controls(seen, log=log).block()])] * bool(log)
    summary = store.bins.get(number)
    return [
        Section("Decide", [bin_controls(store, summary, seen, options_of(store, summary["bin"])).block()])
    ]
