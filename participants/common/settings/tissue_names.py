"""What a tissue's name says of its kind."""

import re

_PLAIN = {
    "muscle": r"muscles?|musc(ulus|ulature)",
    "fat": r"fats?|adipose|subcutis|[sv]at|imat|marrow",
    "skin": r"skins?|(epi)?dermis",
    "bone": r"bones?",
    "tendon": r"tendons?|aponeuros[ie]s|apo|ligaments?|membrane|fascia|retinaculum",
    "blood": r"blood|arter(y|ies|ia)|veins?|vena|vessels?|aorta",
}
"""Words that name the kind itself."""
_ANATOMICAL = {
    "muscle": r"(flex|extens|abduct|adduct|pronat|supinat|levat|erect|obturat|tens|depress|constrict)or(e?s)?"
    r"|(bi|tri|quadri)ceps|brachi(oradi)?alis|coracobrachialis|anconeus|palmaris|pollicis|indicis|digit(i|orum)"
    r"|hallucis|opponens|inteross(ei|eus)|lumbricals?|(hypo)?thenar|deltoid(eus)?|pectoralis|trapezius|latissimus"
    r"|(supra|infra)spinatus|subscapularis|teres|rhomboid(eus|s)?|serratus|rectus|obliqu(e|us)|transversus"
    r"|abdominis|multifidus|longissimus|iliocostalis|autochthon|quadratus|(ilio)?psoas|iliacus|glute(us|al|s)"
    r"|piriformis|pectineus|sartorius|gracilis|vast(us|i)|hamstrings?|semi(tendinosus|membranosus)|popliteus"
    r"|gastroc(nemius)?|soleus|plantaris|tibialis|perone(us|al)|fibularis|masseter|temporalis|splenius|scalenes?"
    r"|sternocleidomastoid(eus)?|diaphragm|ext|abd|flex"
    r"|[ef]c[ru][lb]?|fd[spil]|ed[clm]?|[aef]p[lb]|[ef]hl|adm|pq|ta|v[lm]|rf|bf|tfl",
    "bone": r"humerus|radius|ulna|femur|tibia|fibula|patella|scapula|clavic(le|ula)|sternum|ribs?|vertebrae?"
    r"|sacrum|pelvis|hip|skull|mandible|(meta)?(carp|tars)als?|phalan(x|ges)|calcaneus|talus",
}
"""Words in the names of single muscles and bones, with the abbreviations that are usual for the limbs."""


def plain_kind(name: str) -> str | None:
    """That of the last such word, as in `biceps_tendon`."""
    return _kind(name, _PLAIN, reverse=True)


def anatomical_kind(name: str) -> str | None:
    return _kind(name, _ANATOMICAL)


def _kind(name: str, patterns: dict[str, str], reverse: bool = False) -> str | None:
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    kinds = [kind for word in words for kind, pattern in patterns.items() if re.fullmatch(pattern, word)]
    return kinds[-1 if reverse else 0] if kinds else None
