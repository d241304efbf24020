"""Why would this call be refused? Admission's own checks, each run apart, with nothing spent or held."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from accounts.viewers import Viewer
from gateway import checks
from gateway.calls import Call, Credential
from gateway.contracts import checking
from gateway.grants.compiling import Compiler
from gateway.ledger import charges
from gateway.models import Subscriber
from gateway.runtime import on_gateway
from gateway.verdict import Verdict
from gateway.workflows import moves
from licensing.models import Key
from portal.kit.refusals import Refusal


@dataclass(frozen=True)
class Finding:
    check: str
    result: str = "passes"
    code: str = ""
    detail: str = ""


def holder_named(client_id: str, viewer: Viewer | None = None) -> Key | Subscriber:
    keys, people = Key.objects.filter(pk=client_id), Subscriber.objects.filter(pk=client_id)
    if viewer:
        keys, people = viewer.sees(keys, "subscription__account_id"), viewer.sees(people, "subscription__account_id")
    if (holder := keys.first() or people.first()) is None:
        raise Refusal("not_found", "There is no key or subscriber with this id.")
    return holder


def _finding(name: str, check: Callable[[], object]) -> Finding:
    try:
        check()
    except Refusal as refusal:
        return Finding(name, "refuses", refusal.code, refusal.detail)
    return Finding(name)


def explain(holder: Key | Subscriber, call: Call) -> list[Finding]:
    grant = Compiler().grant_without_credential(holder, call.now)
    caller, verdict, call.credential = grant.caller, Verdict(call, public=grant, grant=grant), Credential("")
    assert caller is not None
    try:
        checks.check_not_retired(call, upstream := grant.routes.upstream(call.service, call.version))
        route = verdict.route = upstream.route(call.method, call.path)
    except Refusal as refusal:
        return [Finding("Operation", "refuses", refusal.code, refusal.detail)]
    findings = [
        Finding("Operation", detail=route.name.replace("/", " · ") + (", open to anyone" if route.is_open else ""))
    ]
    if not route.is_open:
        findings += [
            _finding("Key", lambda: checks.check_identity(call, caller)),
            _finding("Standing", lambda: checks.check_standing(caller, call.now)),
            _finding("Plan", lambda: checks.check_entitlement(caller, route)),
        ]
    for name, check in checking.CHECKS.items():
        if route.contract and name == checking.CERTIFICATES and route.contract.certificates:
            findings.append(Finding(name, "skipped", detail="The call must come with a client certificate."))
        elif route.contract:
            findings.append(_finding(name, partial(check, route.contract, verdict)))
    if route.step and route.step.source == "session" and caller.session is None:
        findings.append(Finding("Workflow", "skipped", detail="It depends on the caller's session."))
    elif route.step:
        findings.append(_finding("Workflow", lambda: moves.look(checking.attempted_move(route, verdict))))
    if not route.is_open:
        charge = charges.probe_for(grant, route, call.now)
        findings.append(
            _finding("Limits", lambda: on_gateway(lambda gateway: gateway.admission.book.probe(charge, call.now)))
        )
    return findings
