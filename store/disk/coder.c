/* liberasurecode's back end, called on pages where they lie. The library's own entry points would
 * copy each page twice, and want headers that we do not store. */
#include "store/disk/coder.h"

#include "base/memory.h"

#include <assert.h>
#include <erasurecode.h>
#include <erasurecode_backend.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct coder {
    struct ec_backend **instances; /* One for each shape that has been met. */
    size_t count;
    struct buffer decoded, unwanted;
};

/* The library keeps all instances in one list, and reads it without its own lock. */
static pthread_mutex_t registry = PTHREAD_MUTEX_INITIALIZER;

struct coder *coder_new(void)
{
    return memory_zeroed(1, sizeof(struct coder));
}

void coder_free(struct coder *coder)
{
    if (!coder)
        return;
    pthread_mutex_lock(&registry);
    for (size_t i = 0; i < coder->count; i++)
        liberasurecode_instance_destroy(coder->instances[i]->idesc);
    pthread_mutex_unlock(&registry);
    free(coder->instances);
    buffer_free(&coder->decoded);
    buffer_free(&coder->unwanted);
    free(coder);
}

/* The library reports a lack of memory under several codes, so errno, cleared before, decides. */
static enum status failed_to(const char *what, int result, const char *advice)
{
    if (errno == ENOMEM)
        memory_exhausted();
    return fail(ST_IO, "liberasurecode failed to %s (%d)%s", what, result, advice);
}

/* Never another back end: their parity differs, and the Vandermonde one cannot always decode. */
static enum status instance_for(struct coder *coder, unsigned data, unsigned width,
                                struct ec_backend **out)
{
    struct ec_args shape = {.k = (int)data, .m = (int)(width - data), .w = 8, .ct = CHKSUM_NONE};

    errno = 0;
    for (size_t i = 0; i < coder->count; i++) {
        *out = coder->instances[i];
        if ((*out)->args.uargs.k == shape.k && (*out)->args.uargs.m == shape.m)
            return ST_OK;
    }
    /* The layout of a back end is not kept from one version to the next. */
    if (liberasurecode_get_version() != LIBERASURECODE_VERSION)
        return fail(ST_IO, "Kith was built for another version of liberasurecode; build it again");
    pthread_mutex_lock(&registry);

    int handle = liberasurecode_instance_create(EC_BACKEND_ISA_L_RS_CAUCHY, &shape);

    *out = handle > 0 ? liberasurecode_backend_instance_get_by_desc(handle) : NULL;
    pthread_mutex_unlock(&registry);
    if (!*out)
        return failed_to("load ISA-L", handle, "; install libisal2");
    coder->instances = memory_grow(coder->instances, coder->count, sizeof(struct ec_backend *));
    coder->instances[coder->count++] = *out;
    return ST_OK;
}

/* The back end knows no const, but writes only to the pages that it is asked for. */
static char *as_source(const uint8_t *page)
{
    return (union {
               const uint8_t *given;
               char *taken;
           }){page}
        .taken;
}

enum status coder_encode(struct coder *coder, unsigned data, size_t page_bytes,
                         const uint8_t *const row[POSITIONS_MAX],
                         uint8_t *const pages[POSITIONS_MAX])
{
    char *all[POSITIONS_MAX];
    struct ec_backend *instance;
    unsigned width = POSITIONS_MAX;

    for (unsigned position = 0; position < data; position++) {
        all[position] = as_source(row[position]);
        if (pages[position] && pages[position] != row[position])
            memcpy(pages[position], row[position], page_bytes);
    }
    while (width > data && !pages[width - 1])
        width--;
    if (width == data)
        return ST_OK;
    for (unsigned position = data; position < width; position++)
        all[position] = (char *)(pages[position] ? pages[position]
                                                 : buffer_reserve(&coder->unwanted, page_bytes));
    if (instance_for(coder, data, width, &instance) != ST_OK)
        return ST_IO;

    int result =
        instance->common.ops->encode(instance->desc.backend_desc, all, all + data, (int)page_bytes);

    return result == 0 ? ST_OK : failed_to("encode", result, "");
}

enum status coder_decode(struct coder *coder, unsigned data, size_t page_bytes,
                         const uint8_t *pages[POSITIONS_MAX])
{
    char *all[POSITIONS_MAX];
    int missing[POSITIONS_MAX + 1];
    struct ec_backend *instance;
    unsigned width = 0, count = 0;

    for (; width < data + count; width++) {
        assert(width < POSITIONS_MAX);
        all[width] = as_source(pages[width]);
        if (!pages[width])
            missing[count++] = (int)width;
    }
    missing[count] = -1;
    if (count == 0)
        return ST_OK;
    if (instance_for(coder, data, width, &instance) != ST_OK)
        return ST_IO;

    uint8_t *room = buffer_reserve(&coder->decoded, count * page_bytes);

    for (const int *lost = missing; *lost >= 0 && *lost < (int)data; lost++, room += page_bytes) {
        all[*lost] = (char *)room;

        int result = instance->common.ops->reconstruct(instance->desc.backend_desc, all, all + data,
                                                       missing, *lost, (int)page_bytes);

        if (result != 0)
            return failed_to("decode", result, "");
        pages[*lost] = room;
    }
    return ST_OK;
}
