"""Libraries that fail to start, or are not the ones that Kith was built with."""

import pytest

from circle import MIB
from mishaps import preloadable

pytestmark = pytest.mark.plain_only

ANOTHER_CODER = "unsigned liberasurecode_get_version(void) { return 0x7f0000; }"
STARVED_LIBCRYPTO = """
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

static _Atomic int calls;

static void *allocate(size_t size)
{
    if (++calls != atoi(getenv("FAIL_AT")))
        return malloc(size);
    fputs("libcrypto got no memory\\n", stderr);
    return NULL;
}

__attribute__((constructor)) static void start(void)
{
    ((int (*)(void *, void *, void *))dlsym(RTLD_DEFAULT, "CRYPTO_set_mem_functions"))(allocate, realloc, free);
}
"""


def test_another_version_of_liberasurecode_is_refused(circle):
    for _ in range(3):
        circle.add_folder()
    circle.owner.env = {"LD_PRELOAD": preloadable(circle, ANOTHER_CODER)}
    assert "another version of liberasurecode" in circle.owner.run("backup", circle.files(1, MIB), status=1).stderr
    assert circle.owner.snapshot_ids() == []


@pytest.mark.parametrize("allocation", [5, 20, 50])
def test_a_backup_goes_on_if_libcrypto_has_no_memory_to_start(solo, allocation):
    source = solo.files(1, MIB)
    solo.owner.env = {"LD_PRELOAD": preloadable(solo, STARVED_LIBCRYPTO), "FAIL_AT": str(allocation)}
    assert "libcrypto got no memory" in solo.owner.run("backup", source).stderr
    solo.owner.env = {}
    solo.owner.restore(source)
