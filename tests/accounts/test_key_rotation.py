from tests.support.pages import member


def test_someone_who_opens_a_page_during_a_rotation_stays_signed_in(shop, settings):
    present, absent = member(shop), member(shop)
    settings.SECRET_KEY, settings.SECRET_KEY_FALLBACKS = "a-new-sample-key-" * 4, [settings.SECRET_KEY]
    assert present.is_signed_in
    settings.SECRET_KEY_FALLBACKS = []
    assert (present.is_signed_in, absent.is_signed_in) == (True, False)
