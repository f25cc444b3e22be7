"""The layouts, in the order in which they are tried. `Layout` explains the fields."""

from dataclasses import replace
from math import nan

from mzlore.kb.formats.feature_tables.records import Layout

_TIMES = tuple(
    name + unit
    for name in ("rt", "retentiontime", "rettime", "retention", "time")
    for unit in ("", "min", "mins", "minutes", "s", "sec", "secs", "seconds", "inminutes", "inseconds")
)
_LINKS = (
    r"(kegg|pubchem|hmdb|chebi|lipidmaps|metlin|cas|cid)(c?id|no|number|rn)?|smiles|inchi"
    r"|(molecular|chemical)?formula|index|comments?|notes?"
)
# Ion identity networking adds these to the tables of several programs.
_ION_NETWORKS = (
    r"correlationgroupid|annotationnetworknumber|automs2verify|identifiedbyn|partners|neutralmmass"
)

MSDIAL_LC = Layout(
    "MS-DIAL",
    marks=("alignmentid", "averagertmin averagemz"),
    roles={
        "id": ("alignmentid",),
        "rt": ("averagertmin", "averagert"),
        "ri": ("averageri",),
        "mz": ("averagemz", "quantmass"),
        "name": ("metabolitename",),
        "adduct": ("adducttype", "adductionname"),
        "inchikey": ("inchikey",),
        "isotope": ("isotopetrackingweightnumber",),
        "snr": ("snaverage",),
        "spectrum": ("msmsspectrum", "eispectrum"),
    },
    leading=r"msmsspectrum|eispectrum|ms1isotopicspectrum|spectrumreferencefilename|snaverage|fill|totalscore",
    described=_LINKS,
    rt_unit="min",
    method_fixed=True,
)
MSDIAL_GC = replace(
    MSDIAL_LC,
    marks=("averagertmin eispectrum", "averagertmin quantmass", "alignmentid eispectrum"),
    method="gc",
)

PROGENESIS = Layout(
    "Progenesis QI",
    marks=("compound neutralmassda", "compound chromatographicpeakwidthmin", "compound maximumabundance"),
    roles={
        "id": ("compound",),
        "mz": ("mz",),
        "mass": ("neutralmassda",),
        "rt": _TIMES,
        "charge": ("charge",),
        "name": ("accepteddescription",),
        "adduct": ("adducts",),
    },
    samples="bands",
    measures=(r"raw abundances?", r"normali[sz]ed abundances?"),
    leading=r"chromatographicpeakwidthmin|ccsangstrom2|identifications|anovap|qvalue|maxfoldchange|highestmean"
    r"|lowestmean|isotopedistribution|maximumabundance|minimumcv",
    described=r"accepted(compoundid|id)|formula|score|fragmentationscore|masserrorppm|isotopesimilarity"
    r"|retentiontimeerrormins|compoundlink|dccsangstrom2",
    rt_unit="min",
)

COMPOUND_DISCOVERER = Layout(
    "Compound Discoverer",
    marks=("rtmin calcmw", "rtmin molecularweight", "rtmin areamax", "rtmin mz"),
    roles={
        "id": ("compoundsid", "compoundid", "id"),
        "mz": ("mz",),
        "mass": ("calcmw", "molecularweight"),
        "rt": ("rtmin",),
        "name": ("name",),
        "adduct": ("referenceion",),
        "polarity": ("polarity",),
    },
    samples="measures",
    measures=(r"area: *(.+)", r"area (.+ f\d+)", r"norm\.? area: *(.+)", r"group area: *(.+)"),
)

METABOSCAPE = Layout(
    "MetaboScape",
    marks=("mzmeas", "mmeas", "bucketlabel"),
    roles={
        "id": ("featureid", "featurid", "bucketlabel", "id"),
        "mz": ("mzmeas", "mz"),
        "mass": ("mmeas",),
        "rt": _TIMES,
        "name": ("name",),
        "adduct": ("ions", "ion", "adduct"),
    },
    leading=r"msms|(molecular)?formula|annotations?|aq|annotationsource|boxplot|flags|include|ccsa?2?"
    r"|mob1k0|msigma|msmsscore|mz(mda|ppm)|maxintensity|sigmascore|kegg|cas",
    described=r".+meanintensity",
    rt_unit="min",
)
# For GNPS, versions before 5 write the ion's m/z and minutes; later ones the neutral mass and seconds.
METABOSCAPE_GNPS_OLD = Layout(
    "MetaboScape",
    marks=("featureid pepmass",),
    roles={
        "id": ("featureid",),
        "mz": ("pepmass",),
        "rt": ("rt",),
        "name": ("namemetaboscape", "name"),
        "adduct": ("adduct",),
    },
    leading=r"sharedname|ccs|sigmascore|molecularformula|kegg|cas|maxintensity",
    described=r".+meanintensity",
    rt_unit="min",
)
METABOSCAPE_GNPS = replace(
    METABOSCAPE_GNPS_OLD,
    marks=tuple(f"featureid pepmass {new}" for new in ("maxintensity", "sigmascore", "namemetaboscape")),
    roles={"mass" if role == "mz" else role: keys for role, keys in METABOSCAPE_GNPS_OLD.roles.items()},
    rt_unit="s",
)

OPENMS = Layout(
    "OpenMS",
    marks=("rtcf mzcf",),
    roles={
        "id": ("rowid",),
        "mz": ("mzcf",),
        "rt": ("rtcf",),
        "charge": ("chargecf",),
        "adduct": ("bestion",),
    },
    samples="measures",
    measures=(r"intensity[_ ]?(\d{1,9})",),
    rt_unit="s",
    rt_unit_fixed=True,
)

ASARI = Layout(
    "asari",
    marks=("idnumber rtime", "rtime cselectivity", "rtime parentmasstrackid"),
    roles={"id": ("idnumber", "id"), "mz": ("mz",), "rt": ("rtime",), "snr": ("snr",)},
    leading=r"rtime(left|right)base|parentmasstrackid|peakarea|cselectivity|goodnessfitting|snr|detectioncounts",
    rt_unit="s",
    rt_unit_fixed=True,
)

XCMS = Layout(
    "xcms",
    marks=("mzmed rtmed", "mz rt npeaks", "mz mzmin mzmax rt rtmin rtmax"),
    roles={
        "id": ("rownames", "featureid", "variablemetadata", "name", "rowid", "id", "featureidx"),
        "mz": ("mzmed", "mz"),
        "rt": ("rtmed", "rt"),
        "adduct": ("bestion", "adduct"),
    },
    leading=r"(mz|rt)(min|max)|npeaks",
    described=r"namecustom|peakidx|mslevel|(log2)?fold|tstat|[pq]value|anova|updown|metlin|maxint|(mean|sd)\d+"
    rf"|featureidx|rowid|isotopes|adducts?|pcgroup|featuregroup|{_ION_NETWORKS}",
    rt_unit="s",
)

MZMINE = Layout(
    "mzmine",
    marks=("rowmz", "rowid", "mz rt"),
    roles={
        "id": ("id", "rowid"),
        "mz": ("mz", "rowmz"),
        "rt": ("rt", "rowretentiontime"),
        "charge": ("charge",),
        "adduct": ("bestion", "ionidentitiesionidentities"),
        "name": (
            "preferredannotationcompoundname",
            "spectraldbmatchescompoundname",
            "compounddbidentitycompoundname",
            "rowidentitymainid",
            "rowidentity",
            "name",
        ),
    },
    samples="measures",
    measures=(r"datafile:(.+):height", r"(.+) peak height", r"datafile:(.+):area", r"(.+) peak area"),
    rt_unit="min",
)

MAF = Layout(
    "MetaboLights MAF",
    marks=("metaboliteidentification masstocharge", "databaseidentifier metaboliteidentification"),
    roles={
        "name": ("metaboliteidentification",),
        "mz": ("masstocharge",),
        "rt": _TIMES,
        "ri": ("retentionindex",),
        "adduct": ("modifications",),
        "charge": ("charge",),
        "inchikey": ("inchikey",),
    },
    needs=("name",),
    leading=r"databaseidentifier|chemicalformula|smiles|inchi|fragmentation|taxid|species|database(version)?"
    r"|reliability|uri|searchengine(score)?",
    described=r"smallmoleculeabundance(stdev|stderror)?sub\d*",
    rt_unit="min",
    compounds=True,
)

_BINBASE_IDS = ("bbid", "binbaseid", "binid", "dbid", "databaseid", "identifier")
_SPECTRA = ("spectrum", "massspec", "massspectrum", "massspectra", "spectra", "eispectrum", "fullspectrum")
_INDICES = ("ri", "retindex", "retentionindex", "fiehnri", "retidx")
_QUANT_MASSES = ("quantmz", "quantmass", "quantion", "quantifiermass", "uniquemass")
_NAMES = ("name", "binbasename", "compoundname", "metabolitename", "compound", "metabolite", "annotation")
BINBASE = Layout(
    "BinBase",
    marks=("binbasename", "bbid", "binbaseid", "retindex", "retentionindex", "quantmz", "massspec"),
    roles={
        "name": (*_NAMES, "label"),
        "ri": _INDICES,
        "mz": ("mz", *_QUANT_MASSES),
        "id": (*_BINBASE_IDS, "id"),
        "spectrum": _SPECTRA,
        "inchikey": ("inchikey", "inchi", "inchikeyid"),
    },
    needs=("name", "ri", "spectrum"),
    leading="|".join((*_SPECTRA, *_INDICES)),
    described="|".join((_LINKS, *_TIMES)),
    empty=nan,
    method="binbase",
    method_fixed=True,
    polarity="positive",
    binbase_ids=True,
)

PLAIN = Layout(
    "plain table",
    roles={
        "id": ("id", "featureid", "rowid", "peakid", "feature", "rownames", "variableid", *_BINBASE_IDS),
        "mz": ("mz", "rowmz", "precursormz", "masstocharge", "moverz", "mzmed", *_QUANT_MASSES),
        "mass": ("neutralmass", "monoisotopicmass", "molecularweight"),
        "rt": (*_TIMES, "rowretentiontime", "rtime", "rtmed"),
        "ri": _INDICES,
        "name": _NAMES,
        "adduct": ("adduct", "adducttype", "bestion", "ion"),
        "charge": ("charge",),
        "polarity": ("polarity", "ionmode"),
        "inchikey": ("inchikey",),
        "spectrum": (*_SPECTRA, "msmsspectrum"),
    },
    described=rf"{_LINKS}|{_ION_NETWORKS}|(mz|rt)(min|max)|(exact)?mass|ccs|fwhm|snr|score|quality|[pq]value",
)

LAYOUTS = (
    MSDIAL_GC,
    MSDIAL_LC,
    PROGENESIS,
    COMPOUND_DISCOVERER,
    METABOSCAPE,
    METABOSCAPE_GNPS,
    METABOSCAPE_GNPS_OLD,
    OPENMS,
    ASARI,
    MZMINE,
    XCMS,
    MAF,
    BINBASE,
    PLAIN,
)
