"""Which spellings in a column of categories mean the same level."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import combinations, product

SEXES = {"m": "male", "f": "female", "o": "other"}
HANDS = {"l": "left", "r": "right", "a": "ambidextrous"}
# BIDS allows each word and its initial. The keys are words of a column's name.
INITIALS = {"sex": SEXES, "gender": SEXES, "handedness": HANDS, "hand": HANDS}
# A word, a number, or a sign such as those of SIV+ and -/-.
WORD = re.compile(r"[^\W\d_]+|\d+|[+<>/]|(?<![^\W\d_])-|-(?![^\W\d_]|\d)")
NUMERAL = re.compile(r"\d+|[ivx]+")
NEGATIONS = ("a", "an", "un", "in", "no", "non", "de")
SERIES = ("abcdefgh", "lr", "mf", "xyz")  # letters that tell levels apart, as in groupa and groupb
SYNONYMS = ({"control", "ctrl", "ctl", "cntrl", "cntl", "ctr", "con", "cont"}, {"wildtype", "wt"})
ENDINGS = ("s", "ed")  # as in controls and lesioned
MIN_TYPO_LETTERS = 6  # shorter words often differ by one letter on purpose
MOST_SLIPS = 2  # a level with so few animals cannot be tested, and is more likely a slip


def levels_of(column: str, texts: Iterable[str]) -> dict[str, str]:
    """Return the level of each text, which is the longest of the column's spellings of that value.

    Control and control are one level, as are 1 and 1.0, wild-type and wildtype, and M and male for sex.
    """
    initials = next((INITIALS[word] for word in column.split("_") if word in INITIALS), {})
    spaced = {text: " ".join(text.replace("\u2212", "-").split()) for text in texts}
    tidied = {text: re.sub(r"^(\d+)[.,]0+$", r"\1", plain) for text, plain in spaced.items()}
    meanings = {text: initials.get(text.casefold(), _bare(text)) for text in tidied.values()}
    spellings = {meanings[text]: text for text in sorted(meanings, key=lambda text: (len(text), text))}
    return {text: spellings[meanings[tidy]] for text, tidy in tidied.items()}


def misspelt(counts: Mapping[str, int]) -> tuple[str, str] | None:
    """Return a level that looks like a slip, and the one meant. `counts` has each level's animals."""
    for rare, usual in combinations(sorted(counts, key=lambda level: (counts[level], len(level))), 2):
        one, other = (WORD.findall(re.sub("(?<=[a-z])(?=[A-Z])", " ", _plain(own))) for own in (rare, usual))
        if len(one) != len(other):
            one, other = ["".join(one)], ["".join(other)]
        pairs = [pair for pair in zip(one, other, strict=True) if pair[0].casefold() != pair[1].casefold()]
        is_rare = counts[rare] <= MOST_SLIPS < counts[usual] or counts[rare] == 1 < counts[usual]
        if len(pairs) == 1 and _is_slip(pairs[0], is_rare):
            return rare, usual
    return None


def _plain(text: str) -> str:
    """Drop accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _bare(text: str) -> str:
    """Drop case, accents, and the spaces and hyphens between words."""
    letter = r"[^\W\d_]"
    return re.sub(rf"(?<={letter})(?:[ _-](?={letter})|[ _](?=\d))", "", _plain(text).casefold())


def _is_slip(words: tuple[str, str], is_rare: bool) -> bool:
    """Say whether two words mean the same. A looser match is enough if one of them `is_rare`."""
    short, long = sorted(words, key=len)
    is_acronym = short.isupper() and 1 < len(short) < MIN_TYPO_LETTERS - 1
    short, long = short.casefold(), long.casefold()
    if any({short, long} <= alike for alike in SYNONYMS):
        return True
    if is_acronym or _are_opposed(short, long):
        return False
    if long.removeprefix(short) in ENDINGS:
        return len(short) > 3
    edits = _edits(short, long)
    if is_rare:
        letters = iter(long)
        is_initial = len(short) == 1 and len(long) > 3 and long.startswith(short)
        has_no_vowels = len(short) > 1 and not re.search("[aeiou]", short[1:])
        is_contraction = has_no_vowels and all(letter in letters for letter in short)
        is_near = edits == 2 and len(short) > MIN_TYPO_LETTERS
        starts_alike = short[0] == long[0]
        return (edits == 1 and len(long) > 3) or is_initial or (starts_alike and (is_near or is_contraction))
    is_inside = short[0] == long[0] and (short[-1] == long[-1] or sorted(short) == sorted(long))
    return edits == 1 and len(long) >= MIN_TYPO_LETTERS and (is_inside or long == short + short[-1])


def _are_opposed(short: str, long: str) -> bool:
    """Say whether two words differ on purpose: by a number, a negation, or a letter of a series."""
    if re.findall(r"[\W\d]+", short) != re.findall(r"[\W\d]+", long) or NUMERAL.fullmatch(long):
        return True
    if long.endswith(short) and long.removesuffix(short) in NEGATIONS:
        return True
    ends = []
    if short[1:] == long[1:]:
        ends.append({short[0], long[0]})
    if short[:-1] == long[:-1]:
        ends.append({short[-1], long[-1]})
    return any(letters <= set(series) for letters in ends for series in SERIES)


def _edits(short: str, long: str) -> int:
    """Return how many letters must be added, dropped, changed or swapped to make one word of the other."""
    costs = {(i, j): i + j for i in range(len(short) + 1) for j in range(len(long) + 1)}
    for i, j in product(range(len(short)), range(len(long))):
        ways = [costs[i, j + 1] + 1, costs[i + 1, j] + 1, costs[i, j] + (short[i] != long[j])]
        if i and j and short[i - 1 : i + 1] == long[j] + long[j - 1]:
            ways.append(costs[i - 1, j - 1] + 1)
        costs[i + 1, j + 1] = min(ways)
    return costs[len(short), len(long)]
