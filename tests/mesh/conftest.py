import pytest


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("gmsh cannot be imported")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()
