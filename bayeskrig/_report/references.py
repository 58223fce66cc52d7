"""The works in `references.txt`, which the methods and the manual cite by author and year."""

from importlib.resources import files


def cited_in(text: str) -> list[str]:
    """Those that `text` cites, as "(Fay and Herriot 1979)" or as "Giorgi et al. (2025)"."""
    plain = " ".join(text.replace("(", " ").split())
    works = files(__package__).joinpath("references.txt").read_text(encoding="utf-8").splitlines()
    return [work for work in works if _citation(work) in plain]


def _citation(work: str) -> str:
    authors, _, rest = work.partition(" (")
    names = [author.split()[0] for author in authors.split(", ")]
    return f"{names[0] + ' et al.' if names[2:] else ' and '.join(names)} {rest[:4]}"
