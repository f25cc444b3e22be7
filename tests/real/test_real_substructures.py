"""Patterns learned from MassBank, judged by the scorecard on compounds that the library does not hold."""


def test_msms_of_other_laboratories(score):
    average_precision, share_right = score("msms")
    assert average_precision >= 0.62 and share_right >= 0.85


def test_unit_resolution_ei(score):
    average_precision, share_right = score("ei")
    assert average_precision >= 0.73 and share_right >= 0.89
