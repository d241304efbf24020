import os

import django
from django.utils.module_loading import import_string

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "portal.settings")
django.setup(set_prefix=False)

# By name, because the gateway's models cannot be imported before the line above.
application = import_string("portal.server.application.Application")()
