"""`fpca-bids-templates`: fill the TemplateFlow cache, so that runs need no network."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from fpca_bids.cli.messages import escape_unprintable
from fpca_bids.config.faults import Fault

_ARCHIVE = "https://templateflow.s3.amazonaws.com"
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    escape_unprintable()
    parser = _parser()
    options = parser.parse_args(argv)
    if not options.source.startswith(("https://", "http://", "file://")):
        parser.error("--source must start with https://, http:// or file://")
    try:
        _fill(options)
    except Fault as fault:
        print(f"Error: {fault}", file=sys.stderr)
        return fault.exit_status
    except OSError as error:
        remedy = "Choose a writable folder with --cache."
        print(f"Error: The cache cannot be written ({error}). {remedy}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Run the command again to go on.", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _parser() -> argparse.ArgumentParser:
    """The parser of its options."""
    parser = argparse.ArgumentParser(
        prog="fpca-bids-templates",
        description="Download the grey-matter map of MNI152NLin2009cAsym and the fsaverage and "
        "fsLR meshes into the TemplateFlow cache. Files that are there and load are kept.",
    )
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="the cache (default: $TEMPLATEFLOW_HOME, else templateflow in your cache folder)",
    )
    parser.add_argument(
        "--space",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="also fetch these spaces' grey-matter maps, such as MNIPediatricAsym+2",
    )
    parser.add_argument(
        "--atlas",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="also fetch these atlases, such as Schaefer2018:100Parcels7Networks or HOCPAL:th25",
    )
    parser.add_argument(
        "--list", action="store_true", help="show the files and their state; change nothing"
    )
    parser.add_argument(
        "--source", default=_ARCHIVE, metavar="URL", help="a mirror (default: %(default)s)"
    )
    return parser


def _fill(options: argparse.Namespace) -> None:
    """Download the files that the cache lacks, or with --list only show their state."""
    # Imported here so that --help does not wait for NumPy.
    from fpca_bids.anatomy import downloads
    from fpca_bids.anatomy.templates import cache_folder

    cache = options.cache.expanduser().absolute() if options.cache else cache_folder()
    names = downloads.choose_files(options.space, options.atlas)
    missing = [name for name in names if not downloads.is_sound(cache / name)]
    if options.list:
        for name in names:
            print(f"{'missing' if name in missing else 'cached':8}{name}")
        return
    downloads.lay_out(cache)
    for count, name in enumerate(missing, start=1):
        print(f"[{count}/{len(missing)}] {name.name}", flush=True)
        downloads.download(options.source, name, cache)
    print(f"All {len(names)} files are in {cache} ({len(missing)} downloaded).")
    if cache != cache_folder():
        print("Set TEMPLATEFLOW_HOME to that folder when you run fpca-bids.")
