"""The words by which headers, in many languages, say what a column or a register holds."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

# IEC 62056-61: 1 and 2 are active energy drawn and fed in, 8 and 29 its total and its intervals.
_OBIS = re.compile(r"(?<![\d.])(\d\d?)\.(?:5|8|9|29)\.(\d)(?![\d])")
_MARKET_SUFFIX = re.compile(r"(?:\w+#)?([BEKQ])\d")


def fold(text: str) -> str:
    """`text` without the case, width and stray spaces that do not tell names apart."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def spelling_of(name: str) -> str:
    """What the names of a series have in common if they differ only in case and spacing."""
    return fold(name).replace(" ", "")


def _unaccented(text: str) -> str:
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return unicodedata.normalize("NFC", bare)


@lru_cache(maxsize=8192)
def spelled(name: str) -> str:
    """`HourUTC` and `hour_utc` alike as `hour utc`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", _unaccented(spaced).casefold()))


def unit_in(name: str) -> str | None:
    """The unit of power or energy that `name` has as a word."""
    found = re.search(r"\b[kmg]?wh?\b", spelled(name))
    return found[0] if found else None


class Words:
    """A vocabulary to match names against: whole words, and `parts` of longer ones."""

    def __init__(self, whole: str, parts: str = "") -> None:
        choices = [rf"\b{word}\b" for word in _unaccented(whole).split()]
        self._pattern = re.compile("|".join(choices + _unaccented(parts).split()))

    def occur_in(self, name: str) -> bool:
        return self._pattern.search(spelled(name)) is not None

    def taken_from(self, name: str) -> str:
        """What is left of `name` without these words."""
        return " ".join(self._pattern.sub(" ", spelled(name)).split())

    def make_up(self, name: str) -> bool:
        """Whether `name` is one of these words and nothing else."""
        return self._pattern.fullmatch(spelled(name)) is not None


def any_in(name: str, *kinds: Words) -> bool:
    return any(kind.occur_in(name) for kind in kinds)


YEAR = Words("year yr yyyy jahr année an año ano anno jaar år vuosi rok год 年 년 연도 년도")
MONTH = Words("month mon mo mm monat mois mes mese maand måned kuukausi miesiąc месяц 月 월")
DAY = Words("day dd dy tag jour día giorno dag päivä dzień день 日 일")
MINUTE = Words("minute minutes min mi minuto minuut 分 분")
HOUR = Words(
    "hour hours hr he hb hh h stunde heure heures hora ora uur tunti timme godz godzina час saat",
    "hourending 時 时 시간 시각",
)
PERIOD = Words("period periode periodo sp tp slot interval block hh isp ptu quarter", "period コマ")
TIME = Words(
    "ds dt ts t day month mtu data dia dato doba tid aika czas epoch unix",
    "date time stamp datum zeit fecha instante 日付 日時 年月 날짜 일자 일시 日期 时间 дата",
)
START = Words("start starting begin beginning from von ab début inicio inizio van fra hb", "start")
END = Words("end ending ended to until bis ende fin fim fine tot til he", "ending endtime 終了")
BOOKKEEPING = Words(
    "run version", "creat updat modif publi issue insert retriev export revis ingest loaded"
)
CLOCK_MARK = Words("dst tz zone offset", "timezone dstflag repeated")

_LOAD_PARTS = (
    "demand consum consomm verbrauch netzlast carico fabbisogno verbruik belasting "
    "förbrukning zapotrzebowanie zatížení tüketim offtake 需要 実績 使用量 수요 부하 사용량 负荷 "
    "負載 потреблен нагрузк"
)
LOAD = Words(
    "nd tsd last usage use conso forbrug forbruk kulutus ^y$ power energy mw kw gw mwh kwh gwh wh",
    f"load carga {_LOAD_PARTS}",
)
SURELY_LOAD = Words(
    r"usage conso forbrug forbruk kulutus active\s(power|energy) ^(last|use|power|energy)$ ^kw$",
    rf"loads?\b cargas?\b {_LOAD_PARTS}",
)
"""The words of `LOAD` that no place, phase or zone is likely to be called."""
CURRENT = Words("current intensity volts? ^[aiuv]$")
FORECAST = Words(
    "fc fcst da plan planned",
    "forecast predict prévi progno program schedul ahead expected 予測 予想 예측 预测",
)
TEMPERATURE = Words(
    r"temp tmp tavg tmean tair t\s2\sm degc degf",
    "temperat températ drybulb dry.bulb lämpötila celsius fahrenheit 気温 기온 温度 температур",
)
IRRADIANCE = Words(
    "ghi ssrd rsds dswrf swgdn glo",
    r"irradia radiation radiaci shortwave insolation strahlung straling rayonnement säteily "
    r"solar\srad 日射 일사",
)
WIND = Words(
    r"ws wspd ff fh sknt si\s10 wind(\s\d+(\sm)?)?$ wind\s(m\ss|km\sh|kmh|kph|mph|kn|knots)",
    r"wind\s?sp(ee)?d windgeschw windsnel vitesse\sdu\svent 風速 풍속",
)
HUMIDITY = Words("rh rhum relh hurs", "humid feucht vochtig humedad umidit kosteus 湿度 습도")
CLOUD = Words("tcc clt", r"cloud bewölk bewolk bedeckung nébulos nubos sky\scover 雲量 운량")
OTHER_WEATHER = Words(
    "dir low mid high", "direct diffus gust specific absolute thermal longwave base height"
)
"""Beside a word for a kind of weather, these name another quantity."""
NOT_LOAD = Words(
    "id no nr index code flag status quality rrp lmp eur usd gbp week weekday dow wind pv rain "
    "season quarter order ptid lat lon latitude longitude export kvar kvarh mvar dew",
    "price preis prix precio cost tariff holiday weekend workday humid solar genera[tc] erzeug "
    "capacity residual pump percent factor voltage reactive cloud precip pressure radiat "
    "率 供給力 능력",
)
_METER_NUMBER = "mprn mpan ean nmi prm pdl cups esiid serial account"
METER_NUMBER = Words(_METER_NUMBER)
IDENTIFIER = Words(
    f"id no nr code ptid area bus node site entity sensor device {_METER_NUMBER}",
    "zone station feeder meter region series",
)
UNIT_COLUMN = Words(
    r"((value|quantity)\s)?units?(\s?of\s?measure(ment)?)? uom einheit unité unidad eenheid "
    r"(måle)?enhe[td]"
)
UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?([kmgt]?(wh?|va|varh?)|°? ?[cfk]|deg ?[cf]|%|-|h|utc|ts|\S+/\S+)"
    r"|[ymdhs]{2,4}([-./: ][ymdhs]{2,4})*"
)
ENERGY_UNIT = Words("wh kwh mwh gwh twh btu gj", r"watt\s?hour")
POWER_UNIT = Words("w kw mw gw mva kva mwmed watts? kilowatts? megawatts?", "万kw")
DURATION = Words("duration dauer durée duur duración durata")
QUALITY = Words(
    r"q qa qc qn qf flags? statut stato estado état attributes$ missing laatu jakość "
    r"estimated? estimad[oa] substituted? imputed interpolated \w*status (in)?valid\w* gültig\w* "
    r"\w*(qualit|kvalit|kwaliteit)\w* calidad qualidade ersatzwert obtenci[oó]n obtain",
    "品質 质量 품질",
)
NOTES = Words("notes? readme about info contents legend glossary cover", "metadata hinweis")
CHANGED = Words("changed")

# What a meter counts beside the electricity that is drawn.
ELECTRIC = Words("elec el strom stroom sähkö", "electri elektri elettri strom")
OTHER_UTILITY = Words(
    r"gas gaz gass water eau agua acqua vann vand vatten steam therms? ccf mcf scm smc m\s3 "
    r"ft\s3 gal gallons? lit(er|re)s?",
    r"\bgas(ver|zahl|met|us|cons|stand) erdgas aardgas kaasu wasser water(ver|met|us) fernwärme "
    r"district\sheat cubic",
)
APPLIANCE = Words("heater heating boiler pump plant works treatment street st road rd lane")
MONEY = Words(
    "eur euros? usd gbp aud cad chf sek nok dkk pln cents? pence rrp lmp pris hinta cena coût "
    r"custo vat charges fee bill per\s[km]wh unit\srate costs? coste costo importe importo",
    "price preis prix precio prezzo preço prijs kosten montant",
)
NOT_ACTIVE = Words(
    r"[km]?varh? [km]?vah amps? hz pf co\s2",
    "reacti reatti blind capacitie inducti apparent voltage spannung frequen carbon",
)
IMPORT = Words(
    "import imports imported importación delivered levering geleverd afname soutirage soutirée "
    r"eas prelievo prelevata pobór pobrana purchased bought forward from\sgrid uttag",
    "bezug offtake withdraw",
)
EXPORT = Words(
    r"export exports exported exportación received returned feed\s?(in|out) fed\sin to\sgrid sold "
    "reverse immissione immessa vertida oddana oddanie surplus",
    "einspeis teruglever teruggelever inject inyec excedent inmatning",
)
PRODUCTION = Words("pv solar", "generat generac produ erzeug opwek")
TARIFF = Words(
    r"(off|on|mid|part|super\soff)\s?peak shoulder night nacht nuit noche ht nt hp hc dal piek "
    r"valle llano punta (heures\s)?(creuses?|pleines?) tou tarie?f+[ae]? rate",
    r"\b(hoch|nieder|dal|piek|normaal|dag|nacht)tarie?f\b \b(hc)?h[cp]\b",
)
MAYBE_TARIFF = Words(
    r"[tfp]\s\d+ peak day dag tag jour low high normal normaal laag hoog standard weekend"
)
EXTRA_CIRCUIT = Words(r"controlled(\s?load)? dedicated\scircuit")
REGISTER = Words("register tariff tarif tarief tou rate channel suffix telwerk obis")
DERIVED = Words(r"net netto max maximum min minimum phase l\s[123]")
RUNNING_TOTAL = Words(
    r"index counter odometer register meter\sread(ing)? today",
    "cumul kumul zählerstand zaehlerstand meterstand lifetime",
)


class Flow(Enum):
    DRAWN = auto()
    FED_IN = auto()
    OTHER = auto()
    """Production, reactive power, another utility, money."""
    UNSAID = auto()


def is_other_utility(name: str) -> bool:
    """Whether `name` is of gas or water, which a water heater is not."""
    return OTHER_UTILITY.occur_in(name) and not any_in(name, ELECTRIC, APPLIANCE)


def is_money(name: str) -> bool:
    return MONEY.occur_in(name) or re.search(r"[(\[] ?[$€£¢]|[$€£¢] ?[/)\]]", name) is not None


def is_foreign(name: str) -> bool:
    """Whether `name` is of something that is never guessed to be the load."""
    about_rows = any_in(name, QUALITY, DURATION)
    flag = about_rows and (not names_electricity(name) or re.search("(?i)flag|status|qual", name))
    return is_other_utility(name) or is_money(name) or bool(flag)


def names_electricity(name: str) -> bool:
    return any_in(name, LOAD, ELECTRIC, IMPORT, POWER_UNIT, ENERGY_UNIT)


def flow_of(name: str, *, coded: bool = False) -> Flow:
    """What a register counts, by its name. With `coded`, E1 and B1 are Australian suffixes."""
    if obis := _OBIS.search(name):
        return {"1": Flow.DRAWN, "2": Flow.FED_IN}.get(obis[1], Flow.OTHER)
    if coded and (suffix := _MARKET_SUFFIX.fullmatch(name)):
        return {"E": Flow.DRAWN, "B": Flow.FED_IN}.get(suffix[1], Flow.OTHER)
    if is_foreign(name) or any_in(name, NOT_ACTIVE, TEMPERATURE, FORECAST):
        return Flow.OTHER
    if EXPORT.occur_in(name):
        return Flow.FED_IN
    if PRODUCTION.occur_in(name):
        return Flow.OTHER
    drawn = names_electricity(name) or EXTRA_CIRCUIT.occur_in(name)
    return Flow.DRAWN if drawn else Flow.UNSAID


def is_tariff(name: str) -> bool:
    """Whether `name` leaves no doubt that it is one of several rates."""
    obis = _OBIS.search(name)
    return obis[2] != "0" if obis else TARIFF.occur_in(name)


def without_tariff(name: str) -> str:
    """What the registers of one flow have in common."""
    if obis := _OBIS.search(name):
        return f"obis {obis[1]} {'total' if obis[2] == '0' else 'rate'}"
    rest = MAYBE_TARIFF.taken_from(TARIFF.taken_from(name))
    return " ".join(word for word in rest.split() if not word.isdecimal())
