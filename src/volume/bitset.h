/* A set of block numbers, a bit for each. Looking for members costs little however sparse it is.
 * Ranges run from `first` up to, but not including, `end`. */
#pragma once

#include "src/volume/geometry.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct bitset {
    uint32_t size, count;
    uint64_t *words;
    uint64_t *summary; /* A bit for each word that is not 0. */
};

/* An empty set of numbers below `size`. */
struct bitset bitset_new(uint32_t size);
void bitset_free(struct bitset *set);

bool bitset_has(const struct bitset *set, uint32_t number);
/* The first member from `first` on, or the set's size. */
uint32_t bitset_next(const struct bitset *set, uint32_t first);
/* Where the run of members, or of others, that starts at `first` ends; at most `end`. */
uint32_t bitset_run_end(const struct bitset *set, uint32_t first, uint32_t end);
/* Start `run` zeroed. Moves it to the next run of members, or returns false. */
bool bitset_next_run(const struct bitset *set, struct range *run);
uint32_t bitset_count_in(const struct bitset *set, uint32_t first, uint32_t end);

void bitset_add(struct bitset *set, uint32_t first, uint32_t end);
void bitset_remove(struct bitset *set, uint32_t first, uint32_t end);
void bitset_clear(struct bitset *set);
/* The two have the same size. */
void bitset_add_all(struct bitset *set, const struct bitset *other);
void bitset_remove_all(struct bitset *set, const struct bitset *other);

/* As bytes, bit i of byte j is number 8j + i. These copy `size` of them from `offset`; both are
 * multiples of 8. */
size_t bitset_bytes(const struct bitset *set);
void bitset_export(const struct bitset *set, size_t offset, size_t size, uint8_t *out);
void bitset_import(struct bitset *set, size_t offset, size_t size, const uint8_t *in);
