"""The baseline for a whole GLM: smooth, fit, save each condition's maps and report, in nilearn."""

import sys
from pathlib import Path

import pandas as pd
from nilearn.glm.first_level import FirstLevelModel


def main(bold: str, mask: str, events: str, output_dir: str) -> None:
    table = pd.read_csv(events, sep="\t")[["onset", "duration", "trial_type"]]
    model = FirstLevelModel(t_r=2.0, mask_img=mask, smoothing_fwhm=6, high_pass=1 / 128)
    model.fit(bold, events=table)
    conditions = sorted(set(table.trial_type))
    for name in conditions:
        maps = model.compute_contrast(name, output_type="all")
        for kind in ("effect_size", "effect_variance", "stat", "z_score"):
            maps[kind].to_filename(Path(output_dir, f"{name}_{kind}.nii.gz"))
    report = model.generate_report(conditions, height_control="fdr", alpha=0.05, two_sided=True)
    report.save_as_html(Path(output_dir, "report.html"))


if __name__ == "__main__":
    main(*sys.argv[1:])
