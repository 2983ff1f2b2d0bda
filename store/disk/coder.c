/* liberasurecode, fed bare pages: its fragment headers are never stored, but built here. */
#include "store/disk/coder.h"

#include "base/memory.h"

#include <assert.h>
#include <erasurecode.h>
#include <errno.h>
#include <isa-l/crc.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* The library copies a fragment that is not aligned to this. */
    FRAGMENT_ALIGNMENT = 16
};

struct instance {
    unsigned data, parity;
    int handle;
    fragment_header_t header; /* One that the library made, as a pattern for ours. */
};

struct coder {
    struct instance *instances;
    size_t count;
    struct buffer fragments;
};

struct encoding {
    char **data, **parity;
    uint64_t fragment_bytes;
};

struct coder *coder_new(void)
{
    return memory_zeroed(1, sizeof(struct coder));
}

void coder_free(struct coder *coder)
{
    if (!coder)
        return;
    for (size_t i = 0; i < coder->count; i++)
        liberasurecode_instance_destroy(coder->instances[i].handle);
    free(coder->instances);
    buffer_free(&coder->fragments);
    free(coder);
}

/* The library reports a lack of memory under several codes, so errno, cleared before, decides. */
static enum status failed_to(const char *what, int result, const char *advice)
{
    if (errno == ENOMEM)
        memory_exhausted();
    return fail(ST_IO, "liberasurecode failed to %s (%d)%s", what, result, advice);
}

/* It may also report success, having made no fragments. */
static enum status encode(int handle, struct bytes row, struct encoding *out)
{
    errno = 0;
    out->fragment_bytes = 0;

    int result = liberasurecode_encode(handle, (const char *)row.data, row.size, &out->data,
                                       &out->parity, &out->fragment_bytes);

    return result == 0 && out->fragment_bytes ? ST_OK : failed_to("encode", result, "");
}

/* Never another back end: their parity differs, and the Vandermonde one cannot always decode. */
static enum status instance_for(struct coder *coder, unsigned data, unsigned parity,
                                const struct instance **out)
{
    for (*out = coder->instances; *out && *out < coder->instances + coder->count; ++*out)
        if ((*out)->data == data && (*out)->parity == parity)
            return ST_OK;

    errno = 0;

    struct ec_args arguments = {.k = (int)data, .m = (int)parity, .w = 8, .ct = CHKSUM_NONE};
    int handle = liberasurecode_instance_create(EC_BACKEND_ISA_L_RS_CAUCHY, &arguments);
    struct encoding sample;

    if (handle <= 0)
        return failed_to("load ISA-L", handle, "; install libisal2");
    if (encode(handle, bytes_of_text("pattern"), &sample) != ST_OK) {
        liberasurecode_instance_destroy(handle);
        return ST_IO;
    }
    coder->instances = memory_grow(coder->instances, coder->count, sizeof **out);

    struct instance *instance = &coder->instances[coder->count++];

    *instance = (struct instance){.data = data, .parity = parity, .handle = handle};
    memcpy(&instance->header, sample.data[0], sizeof instance->header);
    liberasurecode_encode_cleanup(handle, sample.data, sample.parity);
    *out = instance;
    return ST_OK;
}

enum status coder_encode(struct coder *coder, unsigned data, struct bytes row,
                         uint8_t *const pages[POSITIONS_MAX])
{
    size_t page_bytes = row.size / data;
    unsigned width = data;

    for (unsigned position = 0; position < POSITIONS_MAX; position++) {
        if (pages[position] && position < data)
            memcpy(pages[position], row.data + position * page_bytes, page_bytes);
        else if (pages[position])
            width = position + 1;
    }
    if (width == data)
        return ST_OK;

    const struct instance *instance;
    struct encoding encoding;
    enum status st = instance_for(coder, data, width - data, &instance);

    if (st == ST_OK)
        st = encode(instance->handle, row, &encoding);
    if (st != ST_OK)
        return st;
    assert(encoding.fragment_bytes == sizeof(fragment_header_t) + page_bytes);
    for (unsigned position = data; position < width; position++)
        if (pages[position])
            memcpy(pages[position], encoding.parity[position - data] + sizeof(fragment_header_t),
                   page_bytes);
    liberasurecode_encode_cleanup(instance->handle, encoding.data, encoding.parity);
    return ST_OK;
}

static void build_fragment(const struct instance *instance, unsigned position, struct bytes page,
                           uint8_t *out)
{
    fragment_header_t header = instance->header;

    header.meta.idx = position;
    header.meta.size = (uint32_t)page.size;
    header.meta.orig_data_size = page.size * instance->data;
    header.metadata_chksum = crc32_gzip_refl(0, (const uint8_t *)&header.meta, sizeof header.meta);
    memcpy(out, &header, sizeof header);
    memcpy(out + sizeof header, page.data, page.size);
}

static enum status decode(struct coder *coder, const struct instance *instance, size_t page_bytes,
                          const uint8_t *const pages[POSITIONS_MAX], uint8_t *row)
{
    size_t fragment_bytes = sizeof(fragment_header_t) + page_bytes;
    size_t stride = fragment_bytes + (-fragment_bytes) % FRAGMENT_ALIGNMENT;
    uint8_t *room = buffer_reserve(&coder->fragments, instance->data * stride);
    char *fragments[POSITIONS_MAX], *decoded;
    uint64_t decoded_bytes;
    int count = 0;

    for (unsigned position = 0; position < instance->data + instance->parity; position++)
        if (pages[position]) {
            build_fragment(instance, position, bytes_at(pages[position], page_bytes), room);
            fragments[count++] = (char *)room;
            room += stride;
        }
    errno = 0;

    int result = liberasurecode_decode(instance->handle, fragments, count, fragment_bytes, 0,
                                       &decoded, &decoded_bytes);

    if (result != 0)
        return failed_to("decode", result, "");
    assert(decoded_bytes == instance->data * page_bytes);
    memcpy(row, decoded, decoded_bytes);
    liberasurecode_decode_cleanup(instance->handle, decoded);
    return ST_OK;
}

enum status coder_decode(struct coder *coder, unsigned data, size_t page_bytes,
                         const uint8_t *const pages[POSITIONS_MAX], uint8_t *row)
{
    const struct instance *instance;
    unsigned width = 0;

    for (unsigned found = 0; found < data; width++) {
        assert(width < POSITIONS_MAX);
        found += pages[width] != NULL;
    }
    if (width == data) {
        for (unsigned position = 0; position < data; position++)
            memcpy(row + position * page_bytes, pages[position], page_bytes);
        return ST_OK;
    }

    enum status st = instance_for(coder, data, width - data, &instance);

    return st == ST_OK ? decode(coder, instance, page_bytes, pages, row) : st;
}
