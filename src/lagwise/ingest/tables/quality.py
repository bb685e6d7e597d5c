"""Quality flags: which values each is about, what it means, and which values it rules out."""

import re
from enum import IntEnum

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.errors import InputError, some
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.numbers import TRUTHS, is_numeric
from lagwise.ingest.tables.table import Table, as_text, by_text, distinct, matches
from lagwise.ingest.words import LOAD, QUALITY, Flow, Words, flow_of, fold, spelled


class Grade(IntEnum):
    """The quality of a reading, from the best to the poorest."""

    ACTUAL = 0
    SUBSTITUTED = 1
    """Put in the place of a reading that failed, and billed like one."""
    ESTIMATED = 2
    """Projected ahead of the reading, or doubted by the meter's operator."""
    NULL = 3


_SAID = {
    Grade.SUBSTITUTED: "estimated or substituted",
    Grade.ESTIMATED: "doubtful or projected",
    Grade.NULL: "null or invalid",
}
_NOT = r"\b(not?|non|nao|nicht|niet|geen|kein\w*|ohne|ikke|ingen|ej|ei|pas\sde|aucune|sin|sans)\s"
_UNUSED = Words("", _NOT + "(consum|consomm|verbr)")
_NEGATED = Words("without", _NOT + " fre[ei]$ ^un(?=me)")
# The first that fits counts. A01 to A06 are ENTSO-E's codes, and L1 to L3 Austria's.
_MEANINGS = {
    Grade.SUBSTITUTED: Words(
        r"est sub (gap)?filled synthetic [sfe]\s\d\d a\s0[136] l\s2",
        r"estim stimat substit interpol extrapol imput calcul correct[ei] corrig edited adjusted "
        r"manu[ae]l provis prelim temporary ersatz schätz berechn rechner vorläufig geschat "
        r"voorlopig beregn beräkn uppskatt midlertidig arvioi korjattu szacow náhradn 推定 추정 "
        rf"估算 (\bun|{_NOT})(ge)?(valid(at|ad|ier|eer)|verif)",
    ),
    Grade.NULL: Words(
        r"bad null nok void gaps? lücke dropout brak a\s0[25] errors? erreur faults?",
        r"invalid missing absent unavailable incomplete erron faulty fail reject corrupt ungültig "
        r"fehl \bgestört ongeldig ontbre manquant mancant ausente ugyldig mangl ufuldst "
        r"ogiltig saknas "
        rf"puuttu neplatn neznámá\shodnota 欠測 欠損 결측 无效 缺失 {_NOT}(valid[eoa]?\b|ok\b|"
        r"g[ue]lti?g|geldig|dat|donnees|gegevens|availab|dispon|value|wert|messwert|reading)",
    ),
    Grade.ESTIMATED: Words(
        r"outlier l\s3", "suspect suspic doubt question uncertain unsicher epävarm"
    ),
    Grade.ACTUAL: Words(
        r"ok val good normal read final reale? réel(le)? målt uppmätt a\s04 l\s1 192",
        "valid actual measured metered verified gemessen wahrer gültig geldig gemeten uitgelezen "
        "mesuré medid misurat effettiv avlest godkänd mitattu rzeczywist naměřen 実測 正常 정상",
    ),
}
_LETTERS = dict.fromkeys("arvw", Grade.ACTUAL) | dict.fromkeys("es", Grade.SUBSTITUTED)
# What other letters mean shows in the flag for a true reading: AEMO's A, or Germany's W.
_BESIDE = {
    "actual": {"null": Grade.NULL},
    "a": {"f": Grade.SUBSTITUTED, "n": Grade.NULL},
    "w": dict.fromkeys("vm", Grade.SUBSTITUTED) | dict.fromkeys("fg", Grade.NULL),
}
# The columns of GHCN-Daily, GHCN-Hourly, ECA&D and Canada, and their flags for a wrong value.
_SERVICES = {
    ".*_attributes": r"[^,]*, *[^, ].*",
    "temp.*_quality_code": "[2367]",
    "q_t[gnx]": "[19]",
    ".*temp flag": "m",
}
_GENERIC = Words(
    "is of de do der data value values code type read reading readings interval meter out real "
    "error actual result method metodo obtencion measurement quantity wert messwert state "
    "condition remarks? comments? notes? opc scada ami mdm tag point sample record detail"
)
_YES_NO = TRUTHS | {"1": 1, "0": 0, "x": 1}
_MOST_FLAGS = 16


def _plain(flag: str) -> str:
    return re.sub(r"[.,]0+$", "", fold(flag))  # Pandas writes 1.0 in a column with blanks.


def grade_of(text: str) -> Grade | None:
    """What a flag in words says of its value; None if that is not known."""
    if _UNUSED.occur_in(text) or fold(text) in ("", "-", "n/a", "null", "none"):
        return Grade.ACTUAL
    for grade, said in _MEANINGS.items():
        if said.occur_in(text):
            # "No error" and "not measured" are not what their second word is.
            negated = _NEGATED.occur_in(text) and said.occur_in(_NEGATED.taken_from(text))
            return None if negated else grade
    return None


def are_flags(texts: list[str]) -> bool:
    """Whether `texts` are flags by their own words, whatever their column is called."""
    return None not in map(grade_of, texts) and any(map(QUALITY.occur_in, texts))


def is_switch(table: Table, name: str) -> bool:
    """Whether a column says yes or no, under a name such as `Gap` that is itself a flag."""
    said = _GENERIC.taken_from(LOAD.taken_from(name))
    named = grade_of(name) not in (None, Grade.ACTUAL) or said in ("ok", "good")
    alone = " " not in said or None not in map(grade_of, said.split())  # Not "Pump fault".
    return named and alone and {*map(_plain, distinct(table.sample(name))[1])} <= {*_YES_NO, ""}


def flag_columns(
    table: Table, free: list[str], main: list[str], reader: Reader
) -> dict[str, list[str]]:
    """Find the flags among the `free` columns, by the column that they are about.

    A name such as `Temp flag` says which that is. A bare `Status` is about the `main` columns,
    unless each of several follows a column of numbers. So is a `VEE status` of plain flags.
    """
    stems = {name: spelled(re.sub(r"\(.*?\)|\[.*?\]", "", name)) for name in table.columns}
    subjects: dict[str, set[str]] = {}
    fallback: dict[str, list[str]] = {}
    for name in free:
        # A column called Q is more often radiation or reactive power.
        named = (QUALITY.occur_in(name) and name.upper() != "Q") or stems[name] == "error"
        coded = re.fullmatch("q[a-z]+", stems[name]) and stems[name][1:] in stems.values()
        if not named and is_switch(table, name):
            subjects[name] = set()
        elif named or coded or not re.match(r"[-+]?\d", str(table.cells[name].iloc[0])):
            texts = distinct(table.sample(name))[1]
            if not named and len(texts) <= _MOST_FLAGS:
                texts = distinct(table.cells[name])[1]  # The telling flag may be rare.
            if len(texts) > _MOST_FLAGS or re.search(r"\d[.,]0*[1-9]", " ".join(texts)):
                continue
            rest = QUALITY.taken_from(stems[name]) if named else stems[name][bool(coded) :]
            topic, grades = _GENERIC.taken_from(rest), set(_grades(name, texts, []))
            if named or coded:
                subjects[name] = set(topic.split())
            # Under a name that says nothing, as `Read type`, any known flags are enough.
            elif are_flags(texts) or (not topic and None not in grades and Grade.NULL in grades):
                subjects[name] = set()
            about_load = LOAD.occur_in(topic) or are_flags(texts)
            fallback[name] = main * (about_load and flow_of(topic) in (Flow.DRAWN, Flow.UNSAID))
    found: dict[str, list[str]] = {}
    words = {name: set(stem.split()) for name, stem in stems.items() if name not in subjects}
    before = dict(zip(table.columns[1:], table.columns, strict=False))
    bare = [name for name, subject in subjects.items() if not subject]
    paired = len(bare) > 1 and all(
        before.get(name) in words and is_numeric(table.sample(before[name])) for name in bare
    )
    for name, subject in subjects.items():
        owners = [before[name]] if paired and not subject else main
        if subject:
            owners = [column for column, own in words.items() if subject == own]
            owners = owners or [column for column, own in words.items() if subject < own]
            owners = owners or fallback[name]
        if not owners and re.search(r"(?i)[qk][uvw]alit|\bq[ac]\b", stems[name]):
            reader.warn(f"{name!r} was not heeded. If it grades the values, call it 'Quality'.")
        for owner in owners:
            found.setdefault(owner, []).append(name)
    return found


def name_unknown_flags(load: Floats, others: pd.DataFrame, reader: Reader) -> None:
    """Warn of a column of any name and a few codes, one of which stands only beside zeros."""
    for name, cells in others.items() if 0 < (zero := load == 0).mean() < 0.2 else ():
        rest = cells[np.abs(load) > 0].unique()
        if len(rest) <= 2 and len(set(cells[zero].dropna()) - set(rest)) in (1, 2):
            flag = reader.flag(f"where.{name}", [*map(as_text, rest)])
            reader.warn(f"{name!r} marks zeros. If these are no readings, use {flag}.")


def heed_flags(values: Floats, table: Table, name: str, reader: Reader, strict: bool) -> Floats:
    """`values`, missing where the column `name` flags them. If `strict`, flags must be known."""
    codes, texts = distinct(table.cells[name])
    # Some portals leave the value blank where nothing was used.
    values = np.where(np.isnan(values) & by_text(table.cells[name], _UNUSED.occur_in), 0, values)
    if matches(name, list(reader.config.where), partly=False):
        return values  # The user has said which flags to keep.
    grades = _grades(name, texts, reader.config.missing)
    counts = np.bincount(codes[~np.isnan(values)] % len(texts), minlength=len(texts))
    held = {text: grades[at] for at, text in enumerate(texts) if counts[at]}
    if unknown := [text for text, grade in held.items() if grade is None]:
        usual = texts[counts.argmax()]
        odd = [text for text in unknown if text != usual]
        # Among the markers, a flag that is a number would also strike values of that size.
        mend = ("missing", odd) if odd and not re.search(r"(?m)^-?\d", "\n".join(odd)) else None
        flag = reader.flag(*mend or (f"where.{name}", [usual]))
        text = f"{name!r} has the flags {some(unknown)}, and these codes are not known."
        if strict and len(unknown) > 1:
            raise InputError(
                f"{table.name}: {text} List those of good values, for example "
                f"{reader.flag(f'where.{name}', [usual])}."
            )
        advice = f" If {some(odd)} marks wrong ones, use {flag}." * bool(odd and (mend or usual))
        (reader.warn if odd else reader.note)(f"{text} Their values were used.{advice}")
    own = np.array([grade or Grade.ACTUAL for grade in grades], "i1")[codes]
    return good_enough(repr(name), values, own * ~np.isnan(values), reader)


def _grades(name: str, texts: list[str], missing: list[str]) -> list[Grade | None]:
    """The grade of each of the `texts` in the column `name`."""
    folded, said = [*map(_plain, texts)], grade_of(name)
    if wrong := next((bad for own, bad in _SERVICES.items() if re.fullmatch(own, fold(name))), ""):
        return [Grade.NULL if re.fullmatch(wrong, text) else Grade.ACTUAL for text in folded]
    known = _LETTERS | next((more for letter, more in _BESIDE.items() if letter in folded), {})
    if said is not None and "status" not in fold(name) and "validation" not in fold(name):
        # Under a name such as "Estimated" or "Valid", a flag says yes or no.
        unchecked = Grade.SUBSTITUTED if "validated" in fold(name) else Grade.NULL
        no = unchecked if said is Grade.ACTUAL else Grade.ACTUAL
        if set(folded) <= {*_YES_NO, ""}:
            known = {text: said if yes else no for text, yes in _YES_NO.items()}
    known |= dict.fromkeys(map(_plain, missing), Grade.NULL)
    return [known.get(key, grade_of(text)) for key, text in zip(folded, texts, strict=True)]


def good_enough(name: str, values: Floats, grades: Ints, reader: Reader) -> Floats:
    """`values`, missing where their grade in `name` is poorer than the config accepts."""
    poorest = Grade[reader.config.quality.upper()]
    for grade, said in _SAID.items():
        setting = reader.flag("quality", Grade(grade - (grade <= poorest)).name.lower())
        missing = "read as missing" + f". To keep such values, use {setting}" * (grade < Grade.NULL)
        fate = missing if grade > poorest else f"kept. To leave such values out, use {setting}"
        reader.tally(int((grades == grade).sum()), f"flagged as {said} in {name}, and {fate}.")
    return np.where(grades > poorest, np.nan, values)
