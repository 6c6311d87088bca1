"""What an importer tells of all that it assumed or left out."""

from collections.abc import Iterable

from vppgen.errors import some_of


class Notes(list[str]):
    def once(self, note: str) -> None:
        if note not in self:
            self.append(note)

    def listing(self, sentence: str, items: Iterable[object]) -> None:
        """The items take the place of `{}`. Without any, there is nothing to say."""
        if listed := list(items):
            self.once(sentence.format(some_of(listed)))
