"""A Django site with its sessions, cached objects and cached pages in Redis, and nothing of shardpack: shop.py URL ITEMS

It fills the cache through Django's own calls, reads everything back, and prints digests of what it saw.
"""

import hashlib
import random
import sys
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from typing import Any, Iterable

import django
from django.conf import settings

DAY = 86_400
settings.configure(
    SECRET_KEY="only for this test",
    ROOT_URLCONF=__name__,
    ALLOWED_HOSTS=["testserver"],
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    CACHES={"default": {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": sys.argv[1], "TIMEOUT": DAY}},
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates"}],
)
django.setup()

from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache
from django.http import HttpRequest, HttpResponse
from django.template import Context, Template
from django.test import Client
from django.urls import path
from django.views.decorators.cache import cache_page

SYLLABLES = "ba ber ca con da den el fa for gan ha in ka la lin ma mer no or pa per ra ri sa son ta ter un va wen".split()
_spelling = random.Random(0)
WORDS = ["".join(_spelling.choices(SYLLABLES, k=_spelling.randint(1, 4))) for _ in range(5000)]
PAGE = Template("""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{{ it.name }} | The shop</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="stylesheet" href="/static/css/site.css"></head>
<body><nav class="navbar"><a class="brand" href="/">The shop</a><ul><li><a href="/new/">New</a></li>
<li><a href="/sale/">Sale</a></li><li><a href="/cart/">Cart</a></li><li><a href="/account/">Account</a></li></ul></nav>
<main class="product" data-sku="{{ it.sku }}"><h1>{{ it.name }}</h1><img src="/media/products/{{ it.id }}.jpg" alt="{{ it.name }}">
<p class="price">{{ it.price }} EUR</p><p class="description">{{ it.description }}</p>
{% if it.stock %}<button class="button primary" data-add="{{ it.id }}">Add to cart</button>{% else %}<p>Sold out</p>{% endif %}
<h2>You may also like</h2><ul class="related">{% for other in related %}
<li class="card"><a href="/products/{{ other.id }}/">{{ other.name }}</a> <span class="price">{{ other.price }} EUR</span></li>{% endfor %}
</ul></main><footer><a href="/terms/">Terms</a> <a href="/privacy/">Privacy</a> <a href="/contact/">Contact</a></footer>
<script src="/static/js/site.js" defer></script></body></html>""")
rendered_pages = 0


def text(rng: random.Random, words: int) -> str:
    """A few words are common and most are rare, as in prose."""
    return " ".join(WORDS[int(len(WORDS) ** rng.random()) - 1] for _ in range(words))


def product(number: int) -> dict[str, Any]:
    rng = random.Random(number)
    return {
        "id": number,
        "sku": f"SKU-{rng.randrange(10**8):08}",
        "name": text(rng, 3).title(),
        "description": text(rng, rng.randint(5, 25)),
        "price": Decimal(rng.randrange(100, 50_000)) / 100,
        "stock": rng.choice([0, rng.randrange(500)]),
        "updated": datetime(2026, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=rng.randrange(300 * DAY)),
    }


@cache_page(DAY)
def product_page(_: HttpRequest, number: int) -> HttpResponse:
    global rendered_pages
    rendered_pages += 1
    related = [product(other) for other in random.Random(-number).sample(range(10_000), 3)]
    return HttpResponse(PAGE.render(Context({"it": product(number), "related": related})))


urlpatterns = [path("products/<int:number>/", product_page)]


def sign_in(rng: random.Random) -> str:
    session = SessionStore()
    session["_auth_user_id"] = str(rng.randrange(10**6))
    session["_auth_user_backend"] = "django.contrib.auth.backends.ModelBackend"
    session["_auth_user_hash"] = rng.randbytes(32).hex()
    session["cart"] = {str(rng.randrange(10_000)): rng.randint(1, 3) for _ in range(rng.randrange(4))}
    session.save()
    return session.session_key


def show(label: str, values: Iterable[object]) -> None:
    print(label, hashlib.sha256(repr(list(values)).encode()).hexdigest())


def main() -> None:
    rng, items, browser = random.Random(1), int(sys.argv[2]), Client()
    sessions = [sign_in(rng) for _ in range(items // 2)]
    products, pages = range(items // 4), range(items // 4)
    for number in products:
        cache.set(f"product:{number}", product(number))
        cache.add(f"views:{number}", 0)
    first_visits = [browser.get(f"/products/{number}/").content for number in pages]

    for number in rng.choices(products, k=len(products)):
        cache.incr(f"views:{number}")
    for key in sessions[::10]:
        session = SessionStore(key)
        session["language"] = "nb"
        session.save()
    for key in sessions[1::50]:
        SessionStore(key).flush()
    show("touched", (cache.touch(f"product:{number}", 2 * DAY) for number in products[::20]))
    cache.delete_many([f"product:{number}" for number in products[1::50]])

    assert [browser.get(f"/products/{number}/").content for number in pages] == first_visits
    print("rendered", rendered_pages, "of", len(pages))
    show("sessions", (list(SessionStore(key).items()) for key in sessions))
    show("products", (cache.get(f"product:{number}") for number in products))
    show("views", (cache.get_many([f"views:{number}" for number in products[at : at + 50]]) for at in products[::50]))


main()
