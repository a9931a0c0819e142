"""What a user can choose about a network's rules. Nothing here loads Numba."""

from dataclasses import dataclass, fields

from stackweave.network.model import MaxStack

LABELS, NATIVE = "labels", "native"


@dataclass(frozen=True)
class Choices:
    """Each field is the command-line option of the same name. Those from `colours` on are for compact modes."""

    mode: str = "multilayer"
    wire: str = LABELS
    algorithm: str = "tc"
    max_stack: MaxStack | None = None
    max_labels: int | None = None
    protect: bool = True
    colours: int | None = None
    landmarks: int | None = None
    seed: int = 0
    colouring: str = "degree"
    landmark_choice: str = "degree"
    ecmp: bool = False
    check_sources: bool = False
    learn: bool = False
    hosts_per_port: int = 32

    def arguments(self) -> list[str]:
        """The options that select these choices."""
        chosen = {
            f.name.replace("_", "-"): v for f in fields(self) if (v := getattr(self, f.name)) != f.default
        }
        return [
            f"--{'no-' * (not value)}{name}" if isinstance(value, bool) else f"--{name}={value}"
            for name, value in chosen.items()
        ]
