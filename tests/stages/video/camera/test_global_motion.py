import camera
import numpy as np
import pytest

from halfpel.stages.dsp.homography import applied, corners, inverse, product, shift
from halfpel.stages.video.camera.alignment import PERSPECTIVE, estimate
from halfpel.stages.video.camera.pyramid import pyramid_of
from halfpel.stages.video.camera.shot import LEAST_AGREEMENT, Shot
from halfpel.stages.video.frame import Frame, VideoFormat

SIZE = 160, 112


def luma(image):
    return np.ascontiguousarray(image[..., 1])


def error_of(found, path, number, reference=0, size=SIZE):
    """At the worst corner, in pixels."""
    true = product(inverse(path(reference)), path(number))
    return np.abs(applied(found, corners(*size)) - applied(true, corners(*size))).max()


@pytest.mark.parametrize("path", [camera.pan, camera.hand_held, camera.zoom_in])
def test_the_camera_is_found_through_noise_and_a_change_of_exposure(path):
    first, *_, last = camera.clip(path, 5, SIZE, noise=4)
    found = estimate(pyramid_of(luma(last) // 16 * 15 + 9), pyramid_of(luma(first)), PERSPECTIVE)
    assert error_of(found.map, path, 4) < 0.2 and found.agreement > 0.8


@pytest.mark.parametrize(("share", "is_masked"), [(0.25, False), (0.6, True)])
def test_a_foreground_is_outvoted_or_masked(share, is_masked):
    first, *_, last = camera.with_foreground(camera.clip(camera.pan, 3, SIZE), share)
    pyramids = [pyramid_of(luma(each), each[..., 3] if is_masked else None) for each in (last, first)]
    assert error_of(estimate(*pyramids, PERSPECTIVE).map, camera.pan, 2) < 0.2


def test_another_scene_does_not_agree():
    pyramids = [pyramid_of(luma(camera.view(camera.pan(0), SIZE, seed))) for seed in (0, 99)]
    assert estimate(*pyramids, PERSPECTIVE).agreement < LEAST_AGREEMENT / 2


@pytest.mark.parametrize("shape", [(1, 1), (9, 40), (16, 16), (64, 64)])
def test_a_flat_or_tiny_picture_stands_still(shape):
    pyramid = pyramid_of(np.full(shape, 80, np.uint8))
    assert np.allclose(estimate(pyramid, pyramid, PERSPECTIVE).map, np.eye(3))


def frames_along(path, count):
    grey = np.full((40, 48), 128, np.uint8)
    return [Frame(luma(each), grey, grey, VideoFormat(*camera.SIZE)) for each in camera.clip(path, count, noise=3)]


def test_a_camera_that_comes_back_finds_no_drift():
    def there_and_back(number):
        return shift(20 + 9.3 * min(number, 40 - number), 40 + 5 * np.sin(number))

    first, *others = frames_along(there_and_back, 41)
    shot = Shot(first, 4000, 1 << 20)
    assert all(map(shot.take, others)) and 3 <= len(shot.landmarks) <= 8
    assert error_of(shot.maps[-1], there_and_back, 40, size=camera.SIZE) < 0.1


def test_a_loop_is_closed_by_spreading_its_gap():
    def around(number):
        return shift(150 + 110 * np.cos(number / 6), 80 + 65 * np.sin(number / 6))

    first, *others = frames_along(around, 35)
    shot = Shot(first, 4000, 1 << 20)
    assert all(map(shot.take, others))
    shot.maps = [product(shift(0.08 * number, 0), matrix) for number, matrix in enumerate(shot.maps)]
    assert error_of(shot.maps[-1], around, 34, size=camera.SIZE) > 2
    shot.close_loops()
    assert error_of(shot.maps[-1], around, 34, size=camera.SIZE) < 1


@pytest.mark.parametrize("limits", [(105, 1 << 20), (4000, 105 * 82)])
def test_a_shot_ends_at_its_panoramas_limits(limits):
    first, *others = frames_along(camera.pan, 5)
    assert list(map(Shot(first, *limits).take, others)) == [True, True, True, False]
