from dataclasses import replace

import numpy as np
from operations import Theatre

from PREEMACS.anatomy.damage import Damage
from PREEMACS.preprocessing.damage_search import find_damage
from PREEMACS.surface.stored import load_anatomy, load_head


def test_a_cavity_and_a_void_are_found_and_told_apart(demo):
    head = load_head(demo)
    theatre = Theatre(head.scan, load_anatomy(demo))
    image, cavity = theatre.filled(theatre.ball(theatre.at(0.15, 0.3, 0.8), 6), theatre.fluid)
    void = theatre.ball(theatre.at(0.7, 0.7, 1), 7)
    found = find_damage(replace(head, t1=head.scan.like((image * (1.02 - void)).astype("f4"))))
    truth = np.where((void > 0.5) & head.mask, Damage.HIDDEN, cavity)
    assert all(np.mean(found[truth == kind] == kind) > 0.7 for kind in Damage)
    assert head.damage is None and not found[head.scan.like(truth).signed_distance_mm() > 4].any()
