"""Regional PCA of real volumes and surfaces, through the command line."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from tests.analyses.regional.studies import metrics
from tests.commands import fpca_bids, only, table

pytestmark = pytest.mark.realdata


def regional(source, output, *options, status=0):
    arguments = (source, output, "participant", "--analysis", "regional", "--nprocs", 1)
    return fpca_bids(*arguments, "--no-report", *options, status=status)


def test_auditory_and_visual_regions_fall_in_different_nodes(real_data, tmp_path):
    source = real_data / "localizer"
    regional(source, tmp_path, "--atlas", source / "sourcedata" / "regions_dseg.nii.gz")
    nodes = table(tmp_path, "*desc-clusters_dseg.tsv").set_index("index").node
    # Labels 1 and 2 lie in the temporal lobes, and 3 and 4 in the occipital.
    assert nodes[1] == nodes[2] != nodes[3] == nodes[4]
    whole = metrics(tmp_path).query("levels == 'all'")["set"].item()
    peaks = table(tmp_path, "*_responses.tsv").query("4 < time < 5")
    peaks = peaks[peaks["set"] == whole].set_index(["node", "condition"])["mean"]
    assert peaks[nodes[1], "phraseaudio"] > peaks[nodes[1], "phrasevideo"]
    assert peaks[nodes[3], "phrasevideo"] > peaks[nodes[3], "phraseaudio"]


def test_faces_without_an_atlas_join_the_two_fusiform_clusters(real_data, tmp_path):
    regional(real_data / "faces" / "derivatives" / "spm", tmp_path)
    regions = table(tmp_path, "*desc-clusters_dseg.tsv").set_index("name")
    right = regions.iloc[0]
    assert np.linalg.norm(right[["x", "y", "z"]] - [39, -70, -11]) < 10
    pair = metrics(tmp_path).loc[f"{right.homologue}+{right.name}"]
    assert pair.n_components == 1
    assert pair.signal_correlation > 0.8


def test_clusters_grow_along_a_surface(real_data, tmp_path):
    """A response is added to a patch on each side of a resting run."""
    from nilearn.datasets import load_fsaverage

    source = tmp_path / "rest"
    shutil.copytree(real_data / "rest-surface", source, ignore=shutil.ignore_patterns("*seg[2-8]*"))
    patches, meshes = {}, load_fsaverage("fsaverage5")
    for side, name in (("L", "left"), ("R", "right")):
        path = only(source, f"*hemi-{side}*.gii")
        path.parent.chmod(0o755)
        pial, sphere = (meshes[kind].parts[name].coordinates for kind in ("pial", "sphere"))
        centre = np.linalg.norm(pial - (-55 if side == "L" else 55, -30, 10), axis=1).argmin()
        # A cap of the sphere is connected, unlike a ball that cuts through several folds.
        patches[side] = np.linalg.norm(sphere - sphere[centre], axis=1) < 20
        values = np.array(nib.load(path).agg_data(), dtype=np.float32)
        times = 1.4 * np.arange(values.shape[1])
        response = np.exp(-0.125 * ((times + 4) % 18 - 9) ** 2)
        values[patches[side]] += 10 * values.std() * (response - response.mean())
        path.unlink()
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(v) for v in values.T]).to_filename(path)
    rows = "".join(f"{onset}\t1\n" for onset in range(0, int(times[-1]), 18))
    (path.parent / "sub-seg1_task-rest_events.tsv").write_text(f"onset\tduration\n{rows}")
    regional(source, tmp_path / "out", "--p-threshold", 0.001, "--min-cluster-size", 40)
    for side, patch in patches.items():
        labels = nib.load(
            only(tmp_path / "out", f"*hemi-{side}*clusters_dseg.label.gii")
        ).agg_data()
        assert labels[patch].all()
        assert np.mean(patch[labels > 0]) > 0.9
    assert metrics(tmp_path / "out").levels.str.contains("homologues").sum() == 1
    assert "no slices" in regional(source, tmp_path / "out", "--within-slice", status=2).err


def test_a_cifti_atlas_works_without_a_mesh(real_data, tmp_path):
    atlas = real_data / "fslr32k" / "Schaefer2018_100Parcels_7Networks_order.dlabel.nii"
    finished = regional(real_data / "cifti", tmp_path, "--atlas", atlas)
    regions = table(tmp_path, "*desc-clusters_dseg.tsv")
    assert regions.hemisphere.value_counts().to_dict() == {"L": 50, "R": 50}
    assert metrics(tmp_path).distance.isna().all()
    assert "Distances and the smoothness" in finished.out
    assert "counted by the scree rule" in " ".join(finished.out.split())


def test_awake_somatosensory_regions_share_a_node_apart_from_the_thalamus(real_data, tmp_path):
    regional(real_data / "pain-regions", tmp_path, "--participant-label", "01")
    nodes = table(tmp_path, "*desc-clusters_dseg.tsv").set_index("name").node
    assert nodes["S1Contra"] == nodes["S2Contra"] != nodes["ThalamusContra"]
