from django import template

from billing import money
from billing.pricing import tariffs, wording
from billing.tax.countries import country_name
from billing.web.stored_texts import translate_stored

register = template.Library()
register.filter("money", money.format_money)
register.filter("attos", tariffs.format_attos)
register.filter("meter_name", wording.meter_name)
register.filter("meter_title", wording.meter_title)
register.filter("price_in_words", wording.in_words)
register.filter("stored", translate_stored)
register.filter("country", country_name)
