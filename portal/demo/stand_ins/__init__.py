"""Stand-ins for a card provider and a sign-in provider. The sample upstream serves them, on loopback."""

# Here, so that the supervisor can read it without loading aiohttp.
CARDS_PATH = "/cards"
