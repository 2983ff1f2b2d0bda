"""Libraries that fail to start, or are not the ones that Kith was built with."""

from pathlib import Path

import pytest

from circle import KITH, MIB
from mishaps import preloadable

pytestmark = pytest.mark.plain_only

ANOTHER_CODER = "unsigned liberasurecode_get_version(void) { return 0x7f0000; }"
CARELESS_HASHER = """
#include <intel-ipsec-mb.h>
#include <stdio.h>

static _Thread_local IMB_JOB job;

static IMB_JOB *next(IMB_MGR *manager) { return &job; }
static IMB_JOB *none(IMB_MGR *manager) { return NULL; }

static IMB_JOB *submit(IMB_MGR *manager)
{
    fputs("a hash was skipped\\n", stderr);
    job.status = IMB_STATUS_COMPLETED;
    return &job;
}

static void start(IMB_MGR *manager)
{
    manager->get_next_job = next;
    manager->submit_job = submit;
    manager->get_completed_job = manager->flush_job = none;
}

uint64_t imb_get_feature_flags(void) { return ~UINT64_C(0); }
void init_mb_mgr_sse(IMB_MGR *manager) { start(manager); }
void init_mb_mgr_avx2(IMB_MGR *manager) { start(manager); }
void init_mb_mgr_avx512(IMB_MGR *manager) { start(manager); }
"""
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


def test_vector_units_that_hash_wrongly_are_not_used(solo):
    if b"init_mb_mgr_avx2" not in Path(KITH).read_bytes():
        pytest.skip("built without intel-ipsec-mb")
    source = solo.files(3, MIB)
    solo.owner.env = {"LD_PRELOAD": preloadable(solo, CARELESS_HASHER)}
    assert "a hash was skipped" in solo.owner.run("backup", source).stderr
    solo.owner.env = {}
    solo.owner.restore(source)
