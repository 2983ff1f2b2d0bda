/* A gear hash with two masks: a strict one early and a loose one late keep chunks near 512 KiB. */
#include "src/snapshot/chunker.h"

#include "base/memory.h"

#define LOOSEN_AT_BYTES (448 * KIB)
#define STRICT_MASK (~UINT64_C(0) << (64 - 20))
#define LOOSE_MASK (~UINT64_C(0) << (64 - 17))

void chunker_init(struct chunker *chunker, const struct disk *disk)
{
    struct secret_key key = disk_secret(disk, "chunker");
    uint8_t stream[sizeof chunker->gear] = {0};

    crypto_xor(&key, &(struct nonce){0}, bytes_at(stream, sizeof stream), stream);
    for (size_t i = 0; i < COUNT_OF(chunker->gear); i++)
        chunker->gear[i] = load_be(stream + 8 * i, 8);
}

/* Returns true at a boundary. `*at` is then just past it, and is otherwise `end`. */
static bool roll(const uint64_t *gear, const uint8_t *data, size_t *at, size_t end, uint64_t *state,
                 uint64_t mask)
{
    uint64_t hash = *state;

#pragma GCC unroll 8
    for (size_t i = *at; i < end; i++) {
        hash = (hash << 1) + gear[data[i]];
        if (!(hash & mask)) {
            *at = i + 1;
            return true;
        }
    }
    *at = end;
    *state = hash;
    return false;
}

bool chunker_search(const struct chunker *chunker, struct bytes data, struct chunk_search *search)
{
    size_t end = MIN(data.size, CHUNK_BYTES_MAX), strict_end = MIN(end, LOOSEN_AT_BYTES);

    search->at = MAX(search->at, MIN(end, CHUNK_BYTES_MIN));
    return (search->at < strict_end &&
            roll(chunker->gear, data.data, &search->at, strict_end, &search->hash, STRICT_MASK)) ||
           roll(chunker->gear, data.data, &search->at, end, &search->hash, LOOSE_MASK) ||
           end == CHUNK_BYTES_MAX;
}

size_t chunker_cut(const struct chunker *chunker, struct bytes data)
{
    struct chunk_search search = {0};

    chunker_search(chunker, data, &search);
    return search.at;
}
