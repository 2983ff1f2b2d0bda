/* Words of bits, and a summary of the words. */
#include "src/volume/bitset.h"

#include "base/memory.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

static size_t words_for(size_t bits)
{
    return (bits + 63) / 64;
}

struct bitset bitset_new(uint32_t size)
{
    return (struct bitset){
        .size = size,
        .words = memory_zeroed(words_for(size), sizeof(uint64_t)),
        .summary = memory_zeroed(words_for(words_for(size)), sizeof(uint64_t)),
    };
}

void bitset_free(struct bitset *set)
{
    free(set->words);
    free(set->summary);
    *set = (struct bitset){0};
}

static uint32_t ones(uint64_t word)
{
    return (uint32_t)__builtin_popcountll(word);
}

static void set_word(struct bitset *set, size_t index, uint64_t word)
{
    uint64_t bit = UINT64_C(1) << index % 64, *summary = &set->summary[index / 64];

    if (word == set->words[index])
        return;
    set->count += ones(word) - ones(set->words[index]);
    set->words[index] = word;
    *summary = word ? *summary | bit : *summary & ~bit;
}

/* The bits of that word which lie within the range, which reaches into it. */
static uint64_t mask_of(size_t index, uint32_t first, uint32_t end)
{
    uint64_t mask = first / 64 == index ? UINT64_MAX << first % 64 : UINT64_MAX;

    return end / 64 == index ? mask & ~(UINT64_MAX << end % 64) : mask;
}

/* The first from `index` on that is not 0, or the number of words. */
static size_t next_word(const struct bitset *set, size_t index)
{
    size_t count = words_for(set->size);

    for (; index < count; index += 64 - index % 64) {
        uint64_t rest = set->summary[index / 64] >> index % 64;

        if (rest)
            return index + (size_t)__builtin_ctzll(rest);
    }
    return count;
}

bool bitset_has(const struct bitset *set, uint32_t number)
{
    return set->words[number / 64] >> number % 64 & 1;
}

uint32_t bitset_next(const struct bitset *set, uint32_t first)
{
    size_t count = set->count ? words_for(set->size) : 0;

    for (size_t i = first / 64; i < count; i = next_word(set, i + 1)) {
        uint64_t word = set->words[i] & mask_of(i, first, set->size);

        if (word)
            return (uint32_t)(64 * i) + (uint32_t)__builtin_ctzll(word);
    }
    return set->size;
}

uint32_t bitset_run_end(const struct bitset *set, uint32_t first, uint32_t end)
{
    uint64_t flip = bitset_has(set, first) ? UINT64_MAX : 0;

    for (size_t i = first / 64; i < words_for(end); i++) {
        uint64_t others = (set->words[i] ^ flip) & mask_of(i, first, end);

        if (others)
            return (uint32_t)(64 * i) + (uint32_t)__builtin_ctzll(others);
    }
    return end;
}

bool bitset_next_run(const struct bitset *set, struct range *run)
{
    uint32_t first = bitset_next(set, run->end);

    if (first == set->size)
        return false;
    *run = (struct range){first, bitset_run_end(set, first, set->size)};
    return true;
}

uint32_t bitset_count_in(const struct bitset *set, uint32_t first, uint32_t end)
{
    uint32_t count = 0;

    for (size_t i = first / 64; set->count && i < words_for(end); i++)
        count += ones(set->words[i] & mask_of(i, first, end));
    return count;
}

void bitset_add(struct bitset *set, uint32_t first, uint32_t end)
{
    for (size_t i = first / 64; i < words_for(end); i++)
        set_word(set, i, set->words[i] | mask_of(i, first, end));
}

void bitset_remove(struct bitset *set, uint32_t first, uint32_t end)
{
    for (size_t i = first / 64; set->count && i < words_for(end); i++)
        set_word(set, i, set->words[i] & ~mask_of(i, first, end));
}

void bitset_clear(struct bitset *set)
{
    bitset_remove_all(set, set);
}

void bitset_add_all(struct bitset *set, const struct bitset *other)
{
    for (size_t i = next_word(other, 0); i < words_for(set->size); i = next_word(other, i + 1))
        set_word(set, i, set->words[i] | other->words[i]);
}

void bitset_remove_all(struct bitset *set, const struct bitset *other)
{
    for (size_t i = next_word(other, 0); i < words_for(set->size); i = next_word(other, i + 1))
        set_word(set, i, set->words[i] & ~other->words[i]);
}

size_t bitset_bytes(const struct bitset *set)
{
    return 8 * words_for(set->size);
}

void bitset_export(const struct bitset *set, size_t offset, size_t size, uint8_t *out)
{
    for (size_t at = 0; at < size; at += 8) {
        uint64_t word = htole64(set->words[(offset + at) / 8]);

        memcpy(out + at, &word, sizeof word);
    }
}

void bitset_import(struct bitset *set, size_t offset, size_t size, const uint8_t *in)
{
    for (size_t at = 0; at < size; at += 8) {
        size_t index = (offset + at) / 8;
        uint64_t word;

        memcpy(&word, in + at, sizeof word);
        set_word(set, index, le64toh(word) & mask_of(index, 0, set->size));
    }
}
