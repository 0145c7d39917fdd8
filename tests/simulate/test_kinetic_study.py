"""The simulated blocking study follows the kinetics that it says it planted."""

import numpy as np

from fpca_bids.simulate.kinetic_study import SESSIONS, KineticStudy, write_kinetic_study
from tests.commands import table


def test_logans_plot_recovers_the_planted_binding_in_either_protocol(tmp_path):
    written = write_kinetic_study(tmp_path, KineticStudy(n_subjects=3, noise=0))
    for subject, session in np.ndindex(3, 2):
        frames = table(tmp_path, f"sub-0{subject + 1}_ses-{SESSIONS[session]}_*_tacs.tsv")
        curves = frames[list(written.regions)].to_numpy()
        areas = curves * (frames.frame_end - frames.frame_start).to_numpy()[:, None]
        integrals = areas.cumsum(axis=0) - areas / 2
        # The cerebellum is the reference. For one-tissue kinetics the multilinear form is exact.
        reference = written.regions.index("Left-Cerebellum-Cortex")
        late = frames.frame_start.to_numpy() >= 300
        for region in np.flatnonzero(written.binding[subject, session]):
            terms = [integrals[:, reference], curves[:, reference], curves[:, region]]
            ratio = np.linalg.lstsq(np.transpose(terms)[late], integrals[late, region])[0][0]
            np.testing.assert_allclose(ratio, 1 + written.binding[subject, session, region], 0.03)
    np.testing.assert_allclose(written.binding[:, 1], 0.3 * written.binding[:, 0])
