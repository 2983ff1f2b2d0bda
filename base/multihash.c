/* The multi-buffer SHA-256 of intel-ipsec-mb, which exists only for x86-64. */
#include "base/multihash.h"

#include "base/memory.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#define NO_COMPAT_IMB_API_053
#include <intel-ipsec-mb.h>

enum {
    /* Two blocks and a little, so that the padding falls in every possible place. */
    TRIAL_INPUTS = 130,
};

struct multihash {
    IMB_MGR *manager;
};

/* The library's own choice would pass over the SHA extensions wherever there is AVX2. */
static const struct {
    uint64_t features;
    void (*start)(IMB_MGR *manager);
} kinds[] = {
    [MULTIHASH_AVX512] = {IMB_CPUFLAGS_AVX512, init_mb_mgr_avx512},
    [MULTIHASH_SHA_EXTENSIONS] = {IMB_CPUFLAGS_SSE_T2, init_mb_mgr_sse},
    [MULTIHASH_AVX2] = {IMB_CPUFLAGS_AVX2, init_mb_mgr_avx2},
};

/* It is not enough that the processor has the registers: the kernel must be saving them. */
static bool is_switched_on(enum multihash_kind kind)
{
    return kind == MULTIHASH_SHA_EXTENSIONS ||
           (kind == MULTIHASH_AVX512 ? __builtin_cpu_supports("avx512f")
                                     : __builtin_cpu_supports("avx2"));
}

/* A wrong hash would name a chunk that no other machine could restore. */
static bool agrees_with_libcrypto(struct multihash *multihash)
{
    uint8_t input[2 * TRIAL_INPUTS];
    struct digest found[TRIAL_INPUTS] = {0}, expected[TRIAL_INPUTS];

    for (size_t i = 0; i < sizeof input; i++)
        input[i] = (uint8_t)i;
    for (size_t i = 0; i < TRIAL_INPUTS; i++) {
        multihash_add(multihash, bytes_at(input + i, i + 1), &found[i]);
        expected[i] = crypto_sha256(bytes_at(input + i, i + 1));
    }
    multihash_finish(multihash);
    return memcmp(found, expected, sizeof found) == 0;
}

struct multihash *multihash_new(enum multihash_kind kind)
{
    if ((imb_get_feature_flags() & kinds[kind].features) != kinds[kind].features ||
        !is_switched_on(kind))
        return NULL;

    struct multihash *multihash = memory_zeroed(1, sizeof *multihash);

    if (!(multihash->manager = alloc_mb_mgr(0)))
        memory_exhausted();
    kinds[kind].start(multihash->manager);
    if (imb_get_errno(multihash->manager) == 0 && agrees_with_libcrypto(multihash))
        return multihash;
    multihash_free(multihash);
    return NULL;
}

void multihash_free(struct multihash *multihash)
{
    if (multihash)
        free_mb_mgr(multihash->manager);
    free(multihash);
}

/* No input of ours gives the library a reason to refuse a job. If it does, libcrypto steps in. */
static void take_back(const IMB_JOB *job)
{
    if (job->status == IMB_STATUS_COMPLETED)
        return;

    struct digest digest = crypto_sha256(bytes_at(job->src, job->msg_len_to_hash_in_bytes));

    memcpy(job->auth_tag_output, digest.bytes, DIGEST_BYTES);
}

void multihash_add(struct multihash *multihash, struct bytes input, struct digest *out)
{
    assert(input.size > 0 && input.size <= MULTIHASH_INPUT_BYTES_MAX);

    IMB_JOB *job = IMB_GET_NEXT_JOB(multihash->manager);

    *job = (IMB_JOB){
        .cipher_mode = IMB_CIPHER_NULL,
        .cipher_direction = IMB_DIR_ENCRYPT,
        .chain_order = IMB_ORDER_HASH_CIPHER,
        .hash_alg = IMB_AUTH_SHA_256,
        .src = input.data,
        .msg_len_to_hash_in_bytes = input.size,
        .auth_tag_output = out->bytes,
        .auth_tag_output_len_in_bytes = DIGEST_BYTES,
    };
    for (job = IMB_SUBMIT_JOB(multihash->manager); job;
         job = IMB_GET_COMPLETED_JOB(multihash->manager))
        take_back(job);
}

void multihash_finish(struct multihash *multihash)
{
    for (const IMB_JOB *job; (job = IMB_FLUSH_JOB(multihash->manager));)
        take_back(job);
}
