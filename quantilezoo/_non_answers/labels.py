"""The words with which surveys record that there is no answer."""

import re
import unicodedata
from collections.abc import Iterable

# Each pattern must match a whole phrase, in lower case and without accents or apostrophes.
_PHRASES = {
    "English": (
        r"(i )?(dont|do not|doesnt|does not|didnt|did not) ?(know|remember|recall)",
        r"(cant|cannot|can not|couldnt|could not) (choose|say|decide|answer|remember|recall)",
        r"(refused?|declined?) to (answer|say|state|respond)( (the |this )?question)?",
        r"(answer )?refus(ed?|al)|declined|unsure|(system|user) missing",
        r"(id |i )?(would )?(prefers?|rather) not( to)? (say|answer|disclose|respond)",
        r"(dont|do not) (want|wish) to (say|answer)",
        r"not (asked|answered|ascertained|stated|specified|reported|available|known|sure)",
        r"(item |schedule |question )?not applicable|no (answer|response) (given|provided)",
        r"not (in universe|on web)|(does not|doesnt) apply|inapplicable|inap|iap",
        r"no (answer|response|reply|opinion)|(item )?non ?response|unknown|missing( data| value)?",
        r"(legitimate|valid) skip|skipped( on web)?",
    ),
    "German": (
        r"(ich )?weiss (es )?nicht|keine (angabe|antwort)n?|(angabe |antwort )?verweigert",
        r"nicht (erhoben|gefragt)|kann ich nicht sagen",
    ),
    "French": (
        r"(je )?ne sai[st] pas|sans (reponse|opinion|objet)|(pas de|non) reponse",
        r"refus( de repondre)?|ne se prononce pas|non concernee?",
    ),
    "Spanish": (r"no (sabe|lo se|se|contesta|responde|aplica|procede)|sin respuesta",),
    "Italian": (r"non (so|sa|risponde|applicabile)|nessuna risposta|rifiuto",),
    "Portuguese": (r"nao (sei|sabe|responde|respondeu|se aplica)|sem resposta|recusa",),
    "Dutch": (r"(ik )?weet (het |ik )?niet|geen (antwoord|mening)|niet van toepassing|weigering",),
    "Nordic": (r"ve[td] (ikke|inte|ej)|ej svar|uoplyst|ubesvart|en osaa sanoa",),
    "Polish and Czech": (r"nie wiem|trudno powiedziec|odmowa( odpowiedzi)?|nie dotyczy|nevim?",),
}
_PHRASE = re.compile("|".join(pattern for group in _PHRASES.values() for pattern in group))
_ABBREVIATIONS = {"dk", "na", "dk na", "dkna", "dk ref", "rf", "nsp", "ns nc", "nvt", "niu", "n a"}
#: Beside one of these, "Refused" is the outcome of an application.
_DECISIONS = {"accepted", "approved", "granted"}

_LEADING_CODE = re.compile(r"^\s*(?:[\[(]?[-\N{MINUS SIGN}]?\d+[\])]?|\.[a-z]\b)")
_APOSTROPHES = re.compile("['`\u00b4\u2018\u2019\u02bc\ufffd]")
_BETWEEN_PHRASES = re.compile(r"[/,;:()\[\]]| - | or ")


def _words(text: str) -> str:
    letters = unicodedata.normalize("NFKD", _APOSTROPHES.sub("", text))
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


def _phrases(label: str) -> set[str]:
    """The label without its code, whole and in parts: "Don't know/Refused" has two."""
    text = _LEADING_CODE.sub("", label.casefold())
    return {_words(part) for part in [text, *_BETWEEN_PHRASES.split(text)]}


def labels_of_no_answer(labels: Iterable[str]) -> list[str]:
    """Those of one column's labels that say that there is no answer."""
    phrases = {label: _phrases(label) for label in labels}
    harmless = (
        {"refused", "declined"} if any(_DECISIONS & each for each in phrases.values()) else set()
    )
    # Among short codes, NA may be North America. Among DE and FR, DK is Denmark too.
    others = [label for label, each in phrases.items() if not each & _ABBREVIATIONS]
    lengths = {len(k) for k in others if re.fullmatch("[A-Z]{1,3}", k) and k not in ("YES", "NO")}
    if lengths == {2}:
        telling = set()
    elif lengths <= {1}:
        telling = _ABBREVIATIONS
    else:
        telling = {"dk"}
    return [
        label
        for label, each in phrases.items()
        if any(map(_PHRASE.fullmatch, each - harmless))
        or each & telling
        or label == "."  # as Stata writes a missing number that it makes text of
    ]
