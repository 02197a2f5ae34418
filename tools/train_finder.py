"""Train the finder's network on simulations alone, and write its weights into the package.

Usage: python tools/train_finder.py. It takes about ten minutes on two cores, and 2 GB.
"""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from simulated_frames import SIDE, log_uniform, simulate_frame
from threadpoolctl import threadpool_limits

from astrofix_ccd._core.windows import cut_heights
from astrofix_ccd._models.finding import features, network, tracks
from astrofix_ccd._models.finding.scaled import ScaledFrame
from astrofix_ccd._models.frame import Frame

N_FRAMES, PER_FRAME, N_EPOCHS, BATCH = 7000, 500, 14, 512
OUTPUT = Path(__file__).parents[1] / "astrofix_ccd/_models/finding/weights.npy"


def scatter_hits(light, rng):
    """Return the charge of some hits, of which a third lie on sources."""
    count, side = 45, tracks.SIDE
    hits = tracks.simulate_hits(count, rng) * tracks.draw_amplitudes(count, rng)[:, None, None]
    odds = np.minimum(light.ravel(), 50) + 0.01
    places = np.append(rng.randint(SIDE**2, size=25), rng.choice(SIDE**2, 20, p=odds / odds.sum()))
    charge = np.zeros((SIDE + side, SIDE + side))
    for hit, y, x in zip(hits, *np.divmod(places, SIDE), strict=True):
        charge[y : y + side, x : x + side] += hit
    return charge[side // 2 :, side // 2 :][:SIDE, :SIDE]


def known_defects(charge, rng):
    """Return a mask such as a user might pass."""
    mask = np.zeros(charge.shape, bool)
    if rng.rand() < 0.35:
        mask |= rng.rand(SIDE, SIDE) < log_uniform(rng, 0.002, 0.05)
        mask[:, rng.rand(SIDE) < 0.01] = True
        beside = np.max([np.roll(charge, n, axis) for n in (-1, 1) for axis in (0, 1)], axis=0)
        mask |= charge > 15 * beside + 50
    return mask


def examples(seed):
    """Return the windows that the finder would look at in one frame, and their labels."""
    rng = np.random.RandomState(seed)
    light, image, noise, mosaic = simulate_frame(rng)
    charge = scatter_hits(light, rng)
    mask = known_defects(charge, rng)
    labels = tracks.label(
        charge, np.where(mask, np.nan, np.maximum(light, image - 3 * noise)), noise
    )
    with np.errstate(all="ignore"), threadpool_limits(1):
        scaled = ScaledFrame(Frame(np.where(mask, np.nan, image + charge), mosaic=mosaic))
        index = rng.permutation(scaled.outliers().high)
        index = np.append(
            index[:PER_FRAME], rng.permutation(np.flatnonzero(labels.bad & ~mask))[:20]
        )
        heights = features.cut_stamps(scaled, index).heights
    known = np.where(labels.importance, labels.bad, np.nan).astype(np.float32)
    answers = cut_heights(known, index, 3, 0, 1)
    return heights, answers.astype(np.float16), np.full(len(index), mosaic)


def turn(windows, width, way):
    """Return one of the eight ways of turning and flipping square windows."""
    places = np.rot90(np.arange(width**2).reshape(width, width), way)
    return windows[:, (places.T if way > 3 else places).ravel()]


def train(heights, answers, mosaic):
    rng = np.random.RandomState(0)
    net = network.Network(np.zeros(network.N_WEIGHTS, np.float32))
    for layer in net.layers:
        layer[:-1] = rng.randn(*layer[:-1].shape) / len(layer) ** 0.5
    n_steps = N_EPOCHS * (len(heights) // BATCH)
    for epoch in range(N_EPOCHS):
        order = rng.permutation(len(heights))[: len(heights) // BATCH * BATCH]
        for rows in order.reshape(-1, BATCH):
            way, progress = rng.randint(8), net.n_steps / n_steps
            inputs = features.make_features(turn(heights[rows], features.WIDTH, way), mosaic[rows])
            wanted = turn(answers[rows], 3, way).astype(np.float32)
            rate = 2e-3 * min(50 * progress + 0.01, 1 - progress)
            net.learn(inputs, np.nan_to_num(wanted), features.VOTES * (wanted == wanted), rate)
            net.weights *= np.float32(1 - 0.02 * rate)
            net.weights[np.abs(net.weights) < 1e-10] = 0
        wrong = (net.log_odds(inputs) > 0) == 1 - wanted
        print(f"epoch {epoch + 1}: {wrong.mean():.2%} of the last batch wrong", flush=True)
    return net.weights


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        parts = list(pool.map(examples, range(N_FRAMES), chunksize=50))
    data = [np.concatenate(part) for part in zip(*parts, strict=True)]
    print(f"{len(data[0])} windows, {np.mean(data[1][:, 4] == 1):.0%} on hits", flush=True)
    np.save(OUTPUT, train(*data).astype(np.float16))
