"""A full library import beside matchms merely reading the file, and the cost of an edit."""

import gzip

from matchms.importing import load_from_msp

from benchmarks.harness import REFERENCE, command, report, timed, workspace
from mzlore.kb.store import Store

with workspace() as folder:
    text = gzip.decompress(REFERENCE.read_bytes())
    (folder / "once.msp").write_bytes(text)
    with (folder / "tenfold.msp").open("wb") as file:
        file.writelines(text.replace(b"DB#: ", b"DB#: %d-" % copy) + b"\n" for copy in range(10))
    (folder / "warm.msp").write_text("Name: a\n50 1\n")
    costs = {
        name: command("--store", folder / name, "library", "import", folder / f"{name}.msp", "--name", "lib")
        for name in ("warm", "once", "tenfold")
    }
    peer_s, count = timed(lambda: sum(1 for _ in load_from_msp(str(folder / "once.msp"))), 1)
    report(f"Import of {count:,} spectra", "{:.1f} s, {:.2f} GB".format(*costs["once"]), "1 GB")
    report(
        "matchms reading them; speed over that", f"{peer_s:.1f} s; {peer_s / costs['once'][0]:.1f} times", "3"
    )
    report("Import of ten copies", "{:.1f} s, {:.2f} GB".format(*costs["tenfold"]))
    edits = []
    for name in ("once", "tenfold"):
        with Store(folder / name) as store:
            names = iter("abcd")
            edits.append(
                timed(lambda names=names: store.libraries.edit("lib", {5: {"name": next(names)}}), 4)[0]
            )
    report(
        "One edit: in that library; in the tenfold one",
        "{:.0f} ms; {:.0f} ms".format(*(1000 * s for s in edits)),
    )
