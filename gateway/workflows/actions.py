"""Defining workflows, and putting an instance right."""

from collections.abc import Collection, Iterable
from datetime import datetime
from typing import Any

from django.db import IntegrityError, transaction
from django.db.models import Count

from accounts.audit import trail
from accounts.tenancy import across_sellers
from accounts.viewers import Actor
from gateway.models import Instance, Move, Workflow
from gateway.workflows.machine import Machine
from gateway.workflows.naming import folded, is_usable
from licensing.models import Operation
from licensing.services.actions import announce_change, hold_catalog
from portal.kit.changes import Change, differences, lock
from portal.kit.refusals import Invalid, Refusal
from portal.kit.spelling import suggestion


def _live_by_state(workflow: Workflow) -> dict[str, int]:
    with across_sellers("the operator may know how many instances are in a state"):
        live = Instance.objects.filter(workflow=workflow).exclude(state__in=workflow.machine.final)
        return dict(live.values_list("state").annotate(Count("id")).order_by("state"))


def _check_strands_nobody(workflow: Workflow, after: Machine) -> None:
    for state, count in _live_by_state(workflow).items():
        if state not in after.states or (
            workflow.machine.out_of(state) and not after.out_of(state) and state not in after.final
        ):
            are = "instance is" if count == 1 else "instances are"
            raise Invalid(
                transitions=f"{count:,} live {are} in the state '{state}', and would have no way on from there."
            )


@transaction.atomic
def put_workflow(slug: str, definition: dict[str, Any], *, by: Actor) -> Change:
    hold_catalog()
    stored = Workflow.objects.filter(slug=slug).first()
    change = Change("workflow", slug, differences(stored.definition, definition) if stored else None)
    if change.fields == []:
        return change
    if stored:
        _check_strands_nobody(stored, Machine.read(slug, definition))
    workflow, _ = Workflow.objects.update_or_create(slug=slug, defaults={"definition": definition})
    trail.record(f"workflow.{change.outcome}", workflow, by=by, fields=change.fields or [])
    announce_change()
    return change


def operations_in(services: Collection[str] | None = None) -> Iterable[Operation]:
    steps = Operation.objects.filter(step__isnull=False).select_related("version__service")
    return steps if services is None else steps.filter(version__service__slug__in=services)


@transaction.atomic
def delete_workflow(workflow: Workflow, *, by: Actor) -> None:
    hold_catalog()
    if any(operation.step and operation.step["workflow"] == workflow.slug for operation in operations_in()):
        raise Refusal("conflict", "Operations are still steps of this workflow. Take those steps out first.")
    if _live_by_state(workflow):
        raise Refusal("conflict", "This workflow has live instances.")
    trail.record("workflow.deleted", workflow, by=by)
    with across_sellers("every seller's finished instances go with their workflow"):
        workflow.delete()
    announce_change()


@transaction.atomic
def correct(
    instance: Instance,
    *,
    state: str,
    reason: str,
    free_parts: Collection[str] = (),
    name: str = "",
    by: Actor,
    now: datetime,
) -> None:
    """Staff have looked at the upstream, and say how things stand. It may also name an instance that has no name."""
    lock(instance)
    if instance.held_until and instance.held_until > now:
        raise Refusal("step_in_progress")
    if state not in (states := instance.workflow.machine.states):
        raise Invalid(state=f"The workflow has no such state. {suggestion(state, states)}")
    if unknown := set(free_parts) - set(instance.parts):
        raise Invalid(free_parts=f"Nobody is bound to '{min(unknown)}'.")
    if name:
        if instance.name or not is_usable(name):
            raise Invalid(name="Only an instance without a name can be given one, of up to 200 characters.")
        instance.name, instance.folded_name = name, folded(name)
    states_of_move = {"from_state": instance.state, "to_state": state}
    Move.objects.create(
        instance=instance, outcome=Move.Outcome.CORRECTED, note=reason, created_at=now, **states_of_move
    )
    instance.parts = {part: client for part, client in instance.parts.items() if part not in free_parts}
    instance.state, instance.changed_at, instance.has_begun, instance.is_uncertain = state, now, True, False
    instance.hold = instance.held_until = None
    try:
        with transaction.atomic():
            instance.save()
    except IntegrityError:
        raise Invalid(name="This name is not available.") from None
    trail.record(
        "instance.corrected",
        instance,
        by=by,
        account_id=instance.account_id,
        state=state,
        freed=list(free_parts),
        reason=reason,
    )
