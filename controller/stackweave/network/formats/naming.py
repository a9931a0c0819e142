"""Names for nodes that a file knows by an id, and may also give a label."""

import re
from collections import Counter
from collections.abc import Mapping

from stackweave.network.lint import some

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")


def unique_names(labels: Mapping[str, str | None], notes: list[str]) -> dict[str, str]:
    """Name each id by its label, by `label#id` if others have that label, and by the id if it has none."""
    wanted = {}
    blank, broken = [], []
    for id_, label in labels.items():
        name = _CONTROLS.sub(" ", (label or "").strip()).strip()
        if not name.strip("?"):
            name = id_
            blank += [] if label is None else [id_]
        elif name != (label or "").strip():
            broken.append(name)
        wanted[id_] = name
    uses = Counter(wanted.values())
    taken = {name for name, count in uses.items() if count == 1}
    names, renamed = {}, []
    for id_, name in wanted.items():
        if uses[name] > 1:
            name += f"#{id_}"
            while name in taken:
                name += f"#{id_}"
            taken.add(name)
            renamed.append(name)
        names[id_] = name
    for found, what in (
        (renamed, "nodes that shared a name now end in their id"),
        (blank, "nodes whose label is blank or '?' are named by their id"),
        (broken, "line breaks and control characters in labels are now spaces"),
    ):
        if found:
            notes.append(f"{what}: {some(found)}")
    return names
