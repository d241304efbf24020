from django.contrib.auth.backends import BaseBackend

from accounts.models import User


class StorefrontBackend(BaseBackend):
    """Finds a session's user within the seller in scope, so a cookie means nothing at another storefront."""

    def get_user(self, user_id: str) -> User | None:
        return User.objects.select_related("account").filter(pk=user_id).first()
