"""Stand-ins for a card provider and a sign-in provider. The sample upstream serves them, on loopback.

What other processes need to know of them is here, where reading it does not load aiohttp.
"""

CARDS_PATH = "/cards"
# Each card's last digits.
GOOD_CARD = "4242"
FAILING_CARD = "0341"

SIGN_IN_PATH = "/id"
CLIENT_ID = "sample-client"
# Names by email address, which is also the subject.
PEOPLE = {"customer@example.com": "Sample owner", "newcomer@example.com": "Sample newcomer"}
