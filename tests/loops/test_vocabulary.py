import numpy as np

from bathyscope.loops.vocabulary import Vocabulary, describe_patches
from tests.frontend.textures import texture


def test_the_vocabulary_knows_a_patch_turned_half_round():
    image, corners = texture((700, 700)), np.random.default_rng(0).integers(20, 680, (1500, 2))
    upright = np.array([image[y - 16 : y + 16, x - 16 : x + 16] for x, y in corners])
    turned = np.array([image[y + 16 : y - 16 : -1, x + 16 : x - 16 : -1] for x, y in corners])
    vocabulary, ids = Vocabulary(), np.arange(1500)
    for batch in np.split(ids, 15):
        vocabulary.add(batch, batch % 2, describe_patches(upright[batch])[0])
    found, _ = vocabulary.nearest(describe_patches(turned)[0], keyframe_ids=np.array([0]))
    assert (found[::2] == ids[::2]).mean() > 0.95
    assert not (found % 2).any()
