"""True and false, as people type them and as spreadsheets save them in other languages."""

_PAIRS = (
    "TRUE/FALSE YES/NO Y/N T/F ON/OFF 1/0 1.0/0.0 1,0/0,0 JA/NEIN JA/NEE OUI/NON SÍ/NO SI/NO "
    "WAHR/FALSCH VRAI/FAUX VERDADERO/FALSO VERDADEIRO/FALSO VERO/FALSO WAAR/ONWAAR SANT/FALSKT "
    "SAND/FALSK SANN/USANN TOSI/EPÄTOSI PRAWDA/FAŁSZ PRAVDA/NEPRAVDA IGAZ/HAMIS DOĞRU/YANLIŞ "
    "ИСТИНА/ЛОЖЬ"
)
_TRUTHS = {
    word: truth
    for pair in _PAIRS.split()
    for word, truth in zip(pair.split("/"), (True, False), strict=True)
}


def truth_of(cell: str) -> bool | None:
    """None if the cell says neither."""
    return _TRUTHS.get(cell.upper())
