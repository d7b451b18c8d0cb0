"""Properties for every one of Flowsint's types: with and without each field, and with awkward values."""

import random
import typing

import phonenumbers
from flowsint_types import TYPE_REGISTRY

TEXTS = ["Acme", "0", "1234", "12345678901", "é" * 60, "日本" * 60, " padded ", "@ann", "a (b) - c", "", "x\ny"]
WALLETS = [{"address": "0x" + "aB" * 20}, {"address": " bc1q "}, {"address": " "}, {"node_id": "n"}, "bc1q"]
URLS = [
    "https://a.example",
    "HTTP://A.example:80/x/../y/./z",
    "https://a.example:8443/?q=é&r='#é`",
    "https://münchen.de/a{b}|^",
    "https://u:p@a.example/",
    "https://[2001:DB8::1]/",
    "https://192.0.2.1/",
    "https://a_b.example/",
    "https://localhost",
    "https://a.1/",
    "https://a.example/%2e%2e/%zz",
    "https://a.example:99999/",
    "ftp://a.example/",
    "a.example",
    "https://a.example\\b",
    "https://a.example./",
    "https://xn--a.example/",
    "https://a..example/",
    "https://-a.example/",
    "https://a.example?x",
    "https://a.example/..",
]
DOMAINS = [
    "a.example",
    "A.Example.",
    "sub.a.co.uk",
    "_dmarc.a.example",
    "*.a.example",
    "münchen.de",
    "пример.рф",
    "a.b",
    "a.c0m",
    "a..example",
    "-a.example",
    "localhost",
    "192.0.2.1",
    "https://a.example/x",
    "a.example:8080",
    "xn--mnchen-3ya.de",
]
EMAILS = [
    "a@b.example",
    "A.B+c@B.Example",
    "a..b@b.example",
    ".a@b.example",
    "a@b.test",
    "a@b.local",
    "a@b.invalid",
    "a@x.onion",
    "a@x.arpa",
    "a@münchen.de",
    "a@xn--mnchen-3ya.de",
    "é@b.example",
    "a@b_c.example",
    "a@b",
    "a@b.c0",
    "a@b.0c",
    "a@-b.example",
    "a@ab--c.example",
    "a@xn--ls8h.example",
    "a@пример.рф",
    "a@[192.0.2.1]",
    "a(b)@c.example",
    "o'n@b.example",
    "a@b.example.",
    "a@straße.de",
    "a@@b.example",
    "a@*.b.example",
]
PHONES = ["+12025550100", "+11234567890", "(202) 555-0100", "06 12 34 56 78", "+999123", "+330612345678", "12"] + [
    phonenumbers.format_number(phonenumbers.example_number(region), phonenumbers.PhoneNumberFormat.E164)
    for region in sorted(phonenumbers.SUPPORTED_REGIONS)
]

AWKWARD = {
    "ASN.asn_str": ["AS64500", "as 1", "007", "AS4294967296", "ASX"],
    "CIDR.network": ["192.0.2.0/24", "2001:DB8::/32", "192.0.2.1/24", "192.0.2.1", "x"],
    "CryptoNFT.contract_address": ["0x" + "aB" * 20, " 0x" + "1" * 40, "0x12"],
    "CryptoNFT.wallet": WALLETS,
    "CryptoWalletTransaction.source": WALLETS,
    "CryptoWalletTransaction.target": WALLETS,
    "Domain.domain": DOMAINS,
    "Email.email": EMAILS,
    "Gravatar.src": URLS,
    "Ip.address": ["192.0.2.1", "2001:DB8:0::1", "::ffff:192.0.2.2", "fe80::1%eth0", "192.0.2.01", "x"],
    "Organization.name": ["Acme", 7, 1.5, True],
    "Organization.nom_complet": ["Acme SA", 0, False, 12],
    "Phone.number": PHONES,
    "Phrase.text": [*TEXTS, 7, 0, 1e21, False],
    "Port.number": [443, 0, 65535, 65536, "80", 8.0],
    "ReputationScore.score": [0, 7, 0.25, 1e-7, 1e17, "3.5"],
    "SocialAccount.username": ["ann", "@ann", "@", {"value": "ann"}, {"platform": "x"}, {"value": "a", "platform": 1}],
    "Website.url": [*URLS, "https://a.example/a b", "https://a.example/" + "x" * 2100],
    "Whois.domain": [*DOMAINS, {"domain": "a.example"}, {"domain": "a.example", "root": "maybe"}, {"root": True}],
    "Whois.organization": ["Acme", {"name": "Acme", "nom_complet": "Acme SA"}, {"siren": "1"}],
}


def values_for(model, name):
    if awkward := AWKWARD.get(f"{model.__name__}.{name}"):
        return awkward
    annotation = model.model_fields[name].annotation
    kind = typing.get_args(annotation)[0] if typing.get_origin(annotation) is typing.Union else annotation
    if typing.get_origin(kind) is typing.Literal:
        return [typing.get_args(kind)[0], "no such choice"]
    if typing.get_origin(kind) is list:
        return [["x", ""], [{"a": 1}]]
    by_kind = {str: TEXTS, typing.Any: TEXTS, int: [200, -1, "7"], float: [1.5, -2], bool: [True, "yes"]}
    return by_kind.get(kind, ["text", {"a": 1}])


def cases():
    """Yield the name of a type with some properties. The same ones come each time."""
    chance = random.Random(1)
    for type_name, model in sorted(TYPE_REGISTRY.all_types().items()):
        choices = {name: values_for(model, name) for name in model.model_fields if name != "nodeLabel"}
        least = {name: values[0] for name, values in choices.items() if model.model_fields[name].is_required()}
        yield type_name, least
        for name, values in choices.items():
            every = name in least or f"{type_name}.{name}" in AWKWARD
            for value in values if every else values[:1]:
                yield type_name, least | {name: value}
            if name in least:
                yield type_name, {other: value for other, value in least.items() if other != name}
        for _ in range(25):
            some = {name: chance.choice(values) for name, values in choices.items() if chance.random() < 0.5}
            yield type_name, least | some
