/* Names are plain enough for exFAT and for S3. */
#include "store/shelf/stored.h"

#include "base/text.h"
#include "base/units.h"

#include <inttypes.h>
#include <stdio.h>

#define BLOCK_MAGIC "KITHBLK"

enum {
    BLOCK_FILE_VERSION = 1,
    ADDRESS_DIGITS = 2 * BLOCK_ADDRESS_BYTES,
    /* Neighbouring stripes share a bin, so that a batch syncs few folders. */
    STRIPES_PER_BIN = 2 * SWATH_STRIPES,
};

unsigned stored_bin_of(const struct block_address *address)
{
    const struct stripe_id *stripe = &address->stripe;

    return (stripe->version.bytes[VERSION_BYTES - 1] + stripe->number / STRIPES_PER_BIN) %
           BLOCK_BINS;
}

struct stored_path stored_block_path(const struct copy *copy)
{
    uint8_t packed[BLOCK_ADDRESS_BYTES];
    char digits[ADDRESS_DIGITS + 1], suffix[24] = "";
    struct stored_path path;

    block_address_pack(&copy->address, packed);
    if (copy->deleted_ms)
        snprintf(suffix, sizeof suffix, ".%" PRId64, copy->deleted_ms);
    snprintf(path.text, sizeof path.text, BLOCKS_FOLDER "/%02x/%s%s", stored_bin_of(&copy->address),
             bytes_to_hex(bytes_at(packed, sizeof packed), digits), suffix);
    return path;
}

struct stored_path stored_root_path(const struct root_file *file)
{
    char digits[2 * ROOT_ID_BYTES + 1], suffix[24] = "";
    struct stored_path path;

    if (file->superseded_ms)
        snprintf(suffix, sizeof suffix, ".%" PRId64, file->superseded_ms);
    snprintf(path.text, sizeof path.text, ROOTS_FOLDER "/%s.%" PRId64 "%s",
             bytes_to_hex(bytes_at(&file->id, ROOT_ID_BYTES), digits), file->arrived_ms, suffix);
    return path;
}

bool stored_block_parse(const char *name, struct copy *out)
{
    uint8_t packed[BLOCK_ADDRESS_BYTES];
    uint64_t deleted_ms = 0;

    if (!bytes_from_hex(name, packed, sizeof packed))
        return false;

    struct cursor in = cursor_over(bytes_at(packed, sizeof packed));
    const char *suffix = name + ADDRESS_DIGITS;

    if (*suffix &&
        (*suffix != '.' || units_parse_count(suffix + 1, 1, TIME_MS_MAX, &deleted_ms) != ST_OK))
        return false;
    *out = (struct copy){block_address_read(&in), (int64_t)deleted_ms};
    return !in.fault;
}

bool stored_root_parse(const char *name, struct root_file *out)
{
    struct strings parts = {0};
    uint64_t times[2] = {0};

    strings_split(&parts, name, ".");

    bool valid =
        (parts.count == 2 || parts.count == 3) && bytes_from_hex(name, &out->id, sizeof out->id);

    for (size_t i = 1; valid && i < parts.count; i++)
        valid = units_parse_count(parts.items[i], 1, TIME_MS_MAX, &times[i - 1]) == ST_OK;
    out->arrived_ms = (int64_t)times[0];
    out->superseded_ms = (int64_t)times[1];
    strings_free(&parts);
    return valid;
}

void stored_heading_write(struct buffer *out, const struct block_address *address, size_t size,
                          uint64_t checksum)
{
    buffer_add_text(out, BLOCK_MAGIC);
    buffer_u8(out, BLOCK_FILE_VERSION);
    block_address_write(out, address);
    buffer_u32(out, (uint32_t)size);
    buffer_u64(out, checksum);
}

bool stored_block_unwrap(const struct block_address *address, struct bytes file,
                         struct bytes *block)
{
    struct buffer heading = {0};

    if (file.size <= BLOCK_FILE_HEADING_BYTES)
        return false;
    *block = bytes_slice(file, BLOCK_FILE_HEADING_BYTES, file.size - BLOCK_FILE_HEADING_BYTES);
    stored_heading_write(&heading, address, block->size, block_checksum(address, *block));

    bool sound =
        bytes_equal(buffer_bytes(&heading), bytes_slice(file, 0, BLOCK_FILE_HEADING_BYTES));

    buffer_free(&heading);
    return sound;
}
