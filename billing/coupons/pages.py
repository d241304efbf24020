from django import forms
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse

from accounts.access import staff
from accounts.roles import Ability
from accounts.viewers import Visit
from billing.coupons import actions
from billing.models import Coupon
from billing.web.form_fields import AmountField, PercentField
from core.web.forms import Form, MomentField, form_page
from licensing.models import Plan


class CouponForm(Form):
    code = forms.CharField(max_length=40, help_text="What customers type, such as WELCOME.")
    percent_off = PercentField(required=False)
    amount_off = AmountField(label="Or an amount off", required=False)
    currency = forms.CharField(max_length=3, required=False, help_text="Of the amount, such as USD.")
    duration = forms.ChoiceField(label="Applies to", choices=Coupon.Duration.choices)
    plans = forms.ModelMultipleChoiceField(
        Plan.objects.order_by("created_at"),
        label="For these plans",
        widget=forms.CheckboxSelectMultiple,
        required=False,
        help_text="With none ticked, it is for every plan, whatever its price.",
    )
    max_redemptions = forms.IntegerField(
        label="How many accounts may use it", min_value=1, max_value=10**9, required=False
    )
    expires_at = MomentField(label="Redeem by (UTC)", required=False)


@staff(Ability.BILL)
def new_coupon(request: Visit) -> HttpResponse:
    return form_page(
        request,
        CouponForm,
        act=lambda data: actions.create_coupon(**data, by=request.viewer.actor),
        done="The coupon is ready.",
        title="New coupon",
        submit="Create coupon",
        back=reverse("billing"),
    )


@staff(Ability.BILL)
def withdraw_coupon(request: Visit, coupon_id: str) -> HttpResponse:
    coupon = get_object_or_404(Coupon, pk=coupon_id)
    return form_page(
        request,
        act=lambda _: actions.withdraw_coupon(coupon, by=request.viewer.actor, now=request.now),
        done=f"{coupon} is withdrawn.",
        title=f"Withdraw {coupon}?",
        lead="Nobody new can redeem it. Those who have redeemed it keep their discount.",
        submit="Withdraw",
        danger=True,
        back=reverse("billing"),
    )
