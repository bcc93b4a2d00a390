"""The zones of the printed price sheets, written down independently of the tariff files."""

from typing import NamedTuple

BEFUNKT = "befunkt-unlimited"
YESSS = "yesss-complete-xxl"
MAGENTA = "magenta-business-voice-basic"


class Zone(NamedTuple):
    """Euros a minute, and the regions by ISO code."""

    fixed: str
    mobile: str
    regions: frozenset[str]


def _codes(text):
    return frozenset(text.split())


def _mobile_sheet(zone_1_price):
    """The two mobile sheets differ only in this price, once double entries are settled."""
    zones = {
        # SJ follows NO.
        "EU": (
            "0.228",
            """BE BG DK DE EE FI AX FR GF MQ YT RE GP MF GR IE IS IT HR LV LI LT LU MT NL NO PL PT
            RO SE SK SI ES CZ HU CY SJ""",
        ),
        # CC and CX follow AU, TA follows SH.
        "1": (
            zone_1_price,
            "AL AD AU BA GB GI IM JE GG GL JP CA XK MK MC ME NZ PR SM RS CH SH US CC CX TA",
        ),
        # EH follows MA.
        "2": ("0.69", "DZ HK IL LY MX MD MA PS RU SG TN TR UA EH"),
        "3": ("0.70", "AM AZ BS FK"),
        "4": ("1.08", "BM BR CL DO GE KR MY PH ZA TW VE"),
        "5": ("1.10", "AS BN GH JM KZ MO OM TJ AE UZ"),
        # The last line is not named on the sheets, and lands here by default.
        "6": (
            "1.59",
            """AF AO AI AG AR AW AC BH BD BB BY BZ BJ BT BO BW VG BF BI CV CF TD CN CO KY CM KH KM
            CG CD CK CR CI CU IO DJ TL EC EG SV GQ ER ET FO FJ GA GM GD GU GT GN GY HT HN IN ID IR
            IQ YE JO QA KE KI KP KW KG LA LB LS LR MG MW MV ML MH MR MU FM MN MS MZ MM NA NR NP NC
            NI NG NU NF MP PK PW PA PG PY PE RW ZM WS ST SA SN SC SL SX SB SO SS LK KN LC PM VC SD
            SR SZ SY TZ TH TG TK TO TT TM TC TV UG UY VI VU VA VN WF ZW
            BL BQ CW DM GW NE PF""",
        ),
    }
    return {name: Zone(price, price, _codes(codes)) for name, (price, codes) in zones.items()}


_MAGENTA_ZONES = {
    # AX follows FI; RO is assumed.
    "1": Zone(
        "0.089",
        "0.229",
        _codes(
            """BE BG DK DE EE FI FR GF GP MQ RE BL MF GR IE IT VA HR LV LT LU MT NL PL PT SE SK SI
            ES CZ HU CY AX RO"""
        ),
    ),
    # CC and CX follow AU, SJ follows NO.
    "2": Zone(
        "0.129",
        "0.289",
        _codes("AD AU CN FO GB GI GG IM JE IS JP CA KR LI MX NZ NO CH US CC CX SJ"),
    ),
    "3": Zone(
        "0.239",
        "0.339",
        _codes(
            """VI AS AO BD BM BT BR BN CR DO GL GU HK IN ID KH CO KW MY MN MP PK PA PY PE PR SG TW
            TH UY VE VN"""
        ),
    ),
    # CW and BQ stand for the Netherlands Antilles.
    "4": Zone(
        "0.549",
        "0.549",
        _codes(
            """AF EG AL AI AG AR AM AW AZ BH BB BO BA BW VG CL DM EC SV SZ PF GE GD GT HN IQ IR IL
            JM YE JO KY CV KZ QA KE LA LB MO MU ME MZ NA NP NI CW BQ NG MK OM PS PW PH RU SM SA RS
            SX LK KN LC VC ZA TT TR TM TC UA UZ AE"""
        ),
    ),
    # EH follows MA.
    "5": Zone(
        "0.908",
        "0.908",
        _codes(
            """DZ GQ ET BS BY BZ BJ BF BI CK DJ CI ER FJ GA GM GH GN GW GY HT CM KG KM CD CG XK CU
            LS LR LY MG MW MV ML MA MH MR YT FM MD MC MS MM NC NE KP TL PG TJ TZ TG TN TD UG VU WF
            RW SB ZM WS SN SC SL ZW SO PM SD SS SR SY CF EH"""
        ),
    ),
    # TA follows SH. There is no mobile price: every region here is an exception.
    "6": Zone("3.49", "3.49", _codes("AC IO FK KI NR NU NF ST SH TK TO TV TA")),
}

ZONES = {BEFUNKT: _mobile_sheet("0.49"), YESSS: _mobile_sheet("0.43"), MAGENTA: _MAGENTA_ZONES}

# Magenta charges the fixed price for mobiles here.
ALWAYS_FIXED = _codes(
    """VI AS AC BT CK IO DJ FK GU CA KI KP LA MO MH FM MN MS NR NC NU MP NF TL PW PR ST SO SH TK TO
    TV US WF WS"""
)

# Example numbers that phonenumbers itself places in another region with the same calling code.
BORROWED_EXAMPLES = {
    ("AX", "mobile"): "FI",
    ("BL", "mobile"): "GP",
    ("CC", "mobile"): "AU",
    ("CX", "mobile"): "AU",
    ("EH", "fixed"): "MA",
    ("EH", "mobile"): "MA",
    ("IM", "mobile"): "GB",
    ("MF", "fixed"): "BL",
    ("MF", "mobile"): "GP",
    ("SJ", "mobile"): "NO",
    ("VA", "mobile"): "IT",
}

# Name: the numbers, the mobile sheets' zone and Magenta's, which is always at the fixed price.
TERRITORIES = {
    "Alaska": (["+19072345678"], "1", "2"),
    "Hawaii": (["+18082345678"], "6", "2"),
    "Northern Cyprus": (
        ["+903922281234", "+905338123456", "+905428123456", "+905488123456"],
        "2",
        "2",
    ),
    # The mobile sheets omit it, which leaves the default zone.
    "Abkhazia": (["+78402261234", "+79409123456"], "6", "4"),
    "Antarctica": (["+672106123", "+672112345"], "6", "6"),
    "Vatican": (["+37912345678", "+390669812345"], "6", "1"),
}
