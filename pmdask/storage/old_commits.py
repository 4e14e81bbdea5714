"""Take over a commit that a release before 0.3.0 began, and did not end."""

import os

from pmdask.storage.location import Location
from pmdask.storage.manifest import Manifest
from pmdask.storage.publish import Publication


def adopt_old_commit(out: Location) -> None:
    """If OUT was left without a store, make the staged one's publication pending.

    Those releases marked a commit with `committing`: on a disk the work folder under that name, and
    elsewhere a file that names the work folder. They wrote the root's metadata last.
    """
    marker = out.partial / "committing"
    if marker.name not in out.partial.names():
        return
    is_whole = any((out / name).exists() for name in (".zmetadata", "zarr.json"))
    if out.is_local:
        if not is_whole and (marker / "staged").exists():
            os.replace((marker / "staged").url, out.url)
    elif name := (marker.read() or b"").decode(errors="replace"):
        staged = out.partial / name / "staged"
        if not is_whole and staged.zarr_attributes():
            manifest = Manifest.of_folder(staged)
            for own, content in manifest.own_files().items():
                (staged / own).write_checked(content)
            Publication(out, staged.parent, manifest.token).announce(())
    marker.remove()
