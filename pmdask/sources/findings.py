"""What reading a source came across."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass
class Findings:
    """Counts of what reading came across, which the user should hear about."""

    undeclared_codes: int = 0
    unwritten_chunks: int = 0
    outside_range: int = 0

    def cautions(self, name: str) -> Iterator[str]:
        if self.undeclared_codes:
            yield (
                f"{name} has {self.undeclared_codes:,} undeclared fill values, such as -9999, 1e20 "
                "or 9.96921e36. They count as missing. Declare them in missing_value to be sure."
            )
        if self.unwritten_chunks:
            yield (
                f"{self.unwritten_chunks:,} chunks of {name} were never written, and count as its "
                "fill value. That is right if the writer skipped chunks that held only that "
                "value, as for dry days, and wrong if it stopped early."
            )
        if self.outside_range:
            yield (
                f"{self.outside_range:,} values of {name} lie outside its valid range, and count "
                "as missing. Sites that may have lost an extreme are flagged. If arithmetic has "
                "outdated that attribute, drop it."
            )
