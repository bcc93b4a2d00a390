"""How many parts a text message takes (3GPP TS 23.038 and 23.040)."""

_EXTENSION = frozenset("\f^{}\\[~]|€")
_GSM = _EXTENSION | frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)


def count_parts(text: str) -> int:
    """An empty message is one part. A character that takes two places is never split."""
    if _GSM.issuperset(text):
        widths, alone, in_part = [1 + (char in _EXTENSION) for char in text], 160, 153
    else:
        widths, alone, in_part = [1 + (char > "\uffff") for char in text], 70, 67
    if sum(widths) <= alone:
        return 1
    parts, filled = 1, 0
    for width in widths:
        filled += width
        if filled > in_part:
            parts, filled = parts + 1, width
    return parts
