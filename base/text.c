/* Lists of strings, text encodings and escaping. */
#include "base/text.h"

#include "base/file.h"
#include "base/memory.h"

#include <ctype.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define UTF8_BOM "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"

void strings_add(struct strings *list, const char *text)
{
    list->items = memory_grow(list->items, list->count, sizeof *list->items);
    list->items[list->count++] = memory_string(text);
}

void strings_add_all(struct strings *list, const struct strings *more)
{
    for (size_t i = 0; i < more->count; i++)
        strings_add(list, more->items[i]);
}

bool strings_contain(const struct strings *list, const char *text)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->items[i], text) == 0)
            return true;
    return false;
}

static int compare_strings(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

void strings_sort(struct strings *list)
{
    if (list->count)
        qsort(list->items, list->count, sizeof *list->items, compare_strings);
}

void strings_free(struct strings *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
    *list = (struct strings){0};
}

void strings_join(const struct strings *list, const char *separator, struct buffer *out)
{
    for (size_t i = 0; i < list->count; i++)
        buffer_printf(out, "%s%s", i ? separator : "", list->items[i]);
}

void strings_split(struct strings *list, const char *text, const char *separators)
{
    char *copy = memory_string(text), *rest = copy;

    for (const char *word; (word = strsep(&rest, separators));)
        if (*word)
            strings_add(list, word);
    free(copy);
}

static bool starts_with(struct bytes text, const char *prefix, size_t size)
{
    return text.size >= size && memcmp(text.data, prefix, size) == 0;
}

/* Text never holds NUL, so one in the first two bytes gives away UTF-16 that has no mark. */
static const char *wide_encoding(struct bytes text)
{
    if (starts_with(text, "\xff\xfe\0\0", 4))
        return "UTF-32LE";
    if (starts_with(text, "\0\0\xfe\xff", 4))
        return "UTF-32BE";
    if (starts_with(text, "\xff\xfe", 2) || (text.size >= 2 && text.data[0] && !text.data[1]))
        return "UTF-16LE";
    if (starts_with(text, "\xfe\xff", 2) || (text.size >= 2 && !text.data[0] && text.data[1]))
        return "UTF-16BE";
    return NULL;
}

static enum status narrow(struct buffer *text, const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);

    if ((intptr_t)converter == -1)
        return fail_errno("cannot convert from %s", encoding);

    struct buffer utf8 = {0};
    size_t in_left = text->size, out_left = 2 * text->size;
    char *in = (char *)text->data, *out = (char *)buffer_reserve(&utf8, out_left);
    bool whole = iconv(converter, &in, &in_left, &out, &out_left) != (size_t)-1;

    iconv_close(converter);
    utf8.size = (size_t)(out - (char *)utf8.data);
    buffer_free(text);
    *text = utf8;
    return whole ? ST_OK : fail(ST_USAGE, "it is damaged %s text; save it as UTF-8", encoding);
}

enum status text_decode(struct buffer *text)
{
    const char *encoding = wide_encoding(buffer_bytes(text));
    enum status st = encoding ? narrow(text, encoding) : ST_OK;
    char *start = buffer_text(text), *out = start;

    if (st != ST_OK)
        return st;
    if (strlen(start) != text->size)
        return fail(ST_USAGE, "it holds NUL bytes, so it is not text");
    for (const char *in = start; *in;) {
        /* Files that were joined have a mark at the start of a later line too. */
        if ((out == start || out[-1] == '\n') && strncmp(in, UTF8_BOM, 3) == 0) {
            in += 3;
        } else if (*in == '\r') {
            size_t returns = strspn(in, "\r");

            in += in[returns] == '\n' ? returns + 1 : 1;
            *out++ = '\n';
        } else {
            *out++ = *in++;
        }
    }
    if (out > start && out[-1] == '\x1a') /* The end-of-file mark of DOS. */
        out--;
    text->size = (size_t)(out - start);
    return ST_OK;
}

enum status text_load(int dir, const char *name, size_t max, struct buffer *out)
{
    enum status st = strcmp(name, "-") == 0 ? file_slurp(STDIN_FILENO, "standard input", max, out)
                                            : file_load(dir, name, max, out);

    if (st != ST_OK)
        return st;
    st = text_decode(out);
    return st == ST_OK ? st : fail_within(st, "cannot read %s", name);
}

char *text_trim(char *text)
{
    while (isspace((unsigned char)*text) || strncmp(text, NO_BREAK_SPACE, 2) == 0)
        text += isspace((unsigned char)*text) ? 1 : 2;
    for (size_t size = strlen(text); size; text[size] = '\0') {
        if (isspace((unsigned char)text[size - 1]))
            size--;
        else if (size >= 2 && strcmp(text + size - 2, NO_BREAK_SPACE) == 0)
            size -= 2;
        else
            break;
    }
    return text;
}

size_t text_character_at(struct bytes text, size_t at, uint32_t *point)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t lead = text.data[at];
    size_t size = lead < 0x80 ? 1 : lead < 0xc0 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;

    if (!size || lead > 0xf4 || size > text.size - at)
        return 0;
    *point = size == 1 ? lead : lead & (0xffU >> (size + 1));
    for (size_t i = 1; i < size; i++) {
        if ((text.data[at + i] & 0xc0) != 0x80)
            return 0;
        *point = *point << 6 | (text.data[at + i] & 0x3f);
    }
    if (*point < least[size] || *point > 0x10ffff || (*point >= 0xd800 && *point <= 0xdfff))
        return 0;
    return size;
}

static size_t printable_at(struct bytes text, size_t at)
{
    uint32_t point = 0;
    size_t size = text_character_at(text, at, &point);
    bool control = point < 0x20 || (point >= 0x7f && point < 0xa0);
    bool reorders = (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);

    return control || reorders ? 0 : size;
}

bool text_is_utf8(struct bytes text)
{
    uint32_t point;

    for (size_t at = 0, size; at < text.size; at += size)
        if (!(size = text_character_at(text, at, &point)))
            return false;
    return true;
}

bool text_is_printable(const char *text)
{
    struct bytes bytes = bytes_of_text(text);

    for (size_t at = 0, size; at < bytes.size; at += size)
        if (!(size = printable_at(bytes, at)))
            return false;
    return true;
}

static void escape(struct bytes text, bool backslashes, struct buffer *out)
{
    for (size_t at = 0; at < text.size;) {
        size_t size = printable_at(text, at);
        uint8_t byte = text.data[at];

        if (byte == '\n' || byte == '\t' || (byte == '\\' && backslashes))
            buffer_add_text(out, byte == '\n' ? "\\n" : byte == '\t' ? "\\t" : "\\\\");
        else if (size)
            buffer_add(out, text.data + at, size);
        else
            buffer_printf(out, "\\x%02x", byte);
        at += MAX(size, 1);
    }
}

void text_escape(struct bytes text, struct buffer *out)
{
    escape(text, false, out);
}

void text_escape_name(struct bytes name, struct buffer *out)
{
    escape(name, true, out);
}

void text_repair(struct bytes text, struct buffer *out)
{
    for (size_t at = 0; at < text.size;) {
        uint32_t point;
        size_t size = text_character_at(text, at, &point);

        if (size)
            buffer_add(out, text.data + at, size);
        else
            buffer_add_text(out, "\xef\xbf\xbd");
        at += MAX(size, 1);
    }
}

size_t text_distance(const char *a, const char *b)
{
    size_t width = strlen(b);
    size_t *row = memory_zeroed(width + 1, sizeof *row);

    for (size_t j = 0; j <= width; j++)
        row[j] = j;
    for (; *a; a++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= width; j++) {
            bool same = tolower((unsigned char)*a) == tolower((unsigned char)b[j - 1]);
            size_t changed = diagonal + !same, skipped = MIN(row[j], row[j - 1]) + 1;

            diagonal = row[j];
            row[j] = MIN(changed, skipped);
        }
    }

    size_t distance = row[width];

    free(row);
    return distance;
}

const char *text_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
