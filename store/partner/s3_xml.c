/* Errors and listings, parsed by expat. */
#include "store/partner/s3_xml.h"

#include "base/memory.h"
#include "base/units.h"

#include <expat.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* A listing nests five deep. Each level costs expat a hundred times the bytes of its tag. */
    DEPTH_MAX = 32
};

/* Called at the end of each element, with a path such as "/Error/Code". */
typedef void element_visitor(void *context, const char *path, const char *text);

struct reading {
    XML_Parser parser;
    unsigned depth;
    struct buffer path, text;
    element_visitor *visit;
    void *context;
};

static void on_start(void *context, const char *name, const char **attributes)
{
    struct reading *reading = context;
    const char *colon = strrchr(name, ':');

    (void)attributes;
    if (++reading->depth > DEPTH_MAX)
        XML_StopParser(reading->parser, XML_FALSE);
    buffer_printf(&reading->path, "/%s", colon ? colon + 1 : name);
    reading->text.size = 0;
}

static void on_text(void *context, const char *text, int size)
{
    buffer_add(&((struct reading *)context)->text, text, (size_t)size);
}

static void on_end(void *context, const char *name)
{
    struct reading *reading = context;
    const char *path = buffer_text(&reading->path);

    (void)name;
    reading->depth--;
    reading->visit(reading->context, path, buffer_text(&reading->text));
    while (reading->path.size && path[--reading->path.size] != '/')
        continue;
    reading->text.size = 0;
}

/* No store sends one, and its entities could swell without bound. */
static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)name, (void)system, (void)public, (void)has_subset;
    XML_StopParser(((struct reading *)context)->parser, XML_FALSE);
}

static bool read_document(struct bytes body, element_visitor *visit, void *context)
{
    struct reading reading = {.parser = XML_ParserCreate(NULL), .visit = visit, .context = context};

    if (!reading.parser)
        memory_exhausted();
    /* A store that is slow to answer may send white space first, to keep the connection open. */
    while (body.size && strchr(" \t\r\n", *body.data))
        body = bytes_slice(body, 1, body.size - 1);
    XML_SetUserData(reading.parser, &reading);
    XML_SetElementHandler(reading.parser, on_start, on_end);
    XML_SetCharacterDataHandler(reading.parser, on_text);
    XML_SetStartDoctypeDeclHandler(reading.parser, on_doctype);

    bool whole = XML_Parse(reading.parser, (const char *)body.data, (int)body.size, XML_TRUE) ==
                 XML_STATUS_OK;

    XML_ParserFree(reading.parser);
    buffer_free(&reading.path);
    buffer_free(&reading.text);
    return whole;
}

/* The message is left out: some stores quote the credentials in it. */
static void visit_error(void *context, const char *path, const char *text)
{
    struct s3_error *error = context;

    if (!strcmp(path, "/Error/Code") && text_is_printable(text))
        snprintf(error->code, sizeof error->code, "%s", text);
    else if (!strcmp(path, "/Error/Region"))
        snprintf(error->region, sizeof error->region, "%s", text);
    else if (!strcmp(path, "/Error") && !*error->code)
        snprintf(error->code, sizeof error->code, "InternalError");
}

bool s3_error_parse(struct bytes body, struct s3_error *out)
{
    *out = (struct s3_error){0};
    if (body.size && memmem(body.data, MIN(body.size, 4 * KIB), "<Error", strlen("<Error")))
        read_document(body, visit_error, out);
    return *out->code;
}

void s3_page_free(struct s3_page *page)
{
    for (size_t i = 0; i < page->count; i++)
        free(page->objects[i].key);
    free(page->objects);
    free(page->token);
    *page = (struct s3_page){0};
}

struct listing {
    struct s3_page *page;
    struct s3_object object;
    bool sized, faulty, is_last, has_more;
};

static void visit_page(void *context, const char *path, const char *text)
{
    struct listing *listing = context;
    struct s3_page *page = listing->page;

    if (!strcmp(path, "/ListBucketResult/Contents/Key")) {
        memory_replace(&listing->object.key, text);
    } else if (!strcmp(path, "/ListBucketResult/Contents/Size")) {
        listing->sized = units_parse_count(text, 0, SIZE_BYTES_MAX, &listing->object.size) == ST_OK;
    } else if (!strcmp(path, "/ListBucketResult/Contents")) {
        listing->faulty |= !listing->object.key || !listing->sized;
        page->objects = memory_grow(page->objects, page->count, sizeof *page->objects);
        page->objects[page->count++] = listing->object;
        listing->object.key = NULL;
        listing->sized = false;
    } else if (!strcmp(path, "/ListBucketResult/IsTruncated")) {
        listing->is_last = !strcmp(text, "false");
        listing->has_more = !strcmp(text, "true");
    } else if (!strcmp(path, "/ListBucketResult/NextContinuationToken") && *text) {
        memory_replace(&page->token, text);
    }
}

enum status s3_page_parse(struct bytes body, struct s3_page *out)
{
    struct listing listing = {.page = out};
    bool whole = read_document(body, visit_page, &listing);

    free(listing.object.key);
    if (listing.is_last)
        memory_replace(&out->token, NULL);
    if (whole && !listing.faulty && (listing.is_last || (listing.has_more && out->token)))
        return ST_OK;
    s3_page_free(out);
    return fail(ST_MALFORMED, "its answer is not a whole S3 listing");
}
