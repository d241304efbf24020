from django.db import models
from django.template.defaultfilters import pluralize

from accounts.tenancy import TenantModel
from core.privacy import Keep, Privacy
from core.values.ids import ID_LENGTH, NewId


class Import(TenantModel):
    """A file of customers, from its preview until a day later. Its content goes once it has been read in."""

    class State(models.TextChoices):
        PREVIEWED = "previewed"
        QUEUED = "queued"
        DONE = "done"
        FAILED = "failed"

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("imp"))
    state = models.CharField(max_length=16, choices=State, default=State.PREVIEWED)
    content = models.BinaryField()
    options = models.JSONField()
    summary = models.JSONField()
    errors = models.JSONField(default=dict)
    actor = models.JSONField(default=dict)
    created_at = models.DateTimeField()

    privacy = Privacy(
        personal={
            "content": Keep("It goes once it is read in, or after a day.", exported=False),
            "summary": Keep("The row is deleted after a day.", exported=False),
            "errors": Keep("The row is deleted after a day.", exported=False),
            "actor": Keep("It names staff, not a customer.", exported=False),
        },
        not_personal=["id", "state", "options"],
    )

    def __str__(self) -> str:
        return f"A file of {self.summary['rows']:,} row{pluralize(self.summary['rows'])}"
