import pytest

from stackweave import InputError, load


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name that says nothing of the format."""

    def write(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: load(write(content), **options)


@pytest.fixture
def assert_refused(read):
    """The content is refused, with this line and these words."""

    def assert_refused(content, line, *words, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        message = str(caught.value)
        assert caught.value.line == line, message
        assert caught.value.source.endswith("input")
        for word in words:
            assert word in message

    return assert_refused


@pytest.fixture
def links(read):
    """The content's links, as their ends and cost."""
    return lambda content, **options: [(k.source, k.target, k.cost) for k in read(content, **options).links]
