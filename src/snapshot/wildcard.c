/* Wildcards, one character at a time. */
#include "src/snapshot/wildcard.h"

#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <wctype.h>

/* Added to a byte that is not UTF-8, this gives a number that no character has. */
#define STRAY_BYTES 0xdc00U
#define CHARACTER_BYTES_MAX 4
#define CLASS_NAME_BYTES 16

/* Loaded once, and never changed. */
static locale_t utf8_locale;

static void load_utf8_locale(void)
{
    if (!(utf8_locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0)) && errno == ENOMEM)
        memory_exhausted();
}

locale_t wildcard_locale(void)
{
    static pthread_once_t loaded = PTHREAD_ONCE_INIT;

    pthread_once(&loaded, load_utf8_locale);
    return utf8_locale;
}

static uint32_t take_character(const char **text)
{
    struct bytes next = {(const uint8_t *)*text, 1};
    uint32_t point = *next.data;

    if (point >= 0x80) {
        next.size = strnlen(*text, CHARACTER_BYTES_MAX);
        if (!(next.size = text_character_at(next, 0, &point)))
            point = STRAY_BYTES + *next.data;
    }
    *text += MAX(next.size, 1);
    return point;
}

static uint32_t take_escaped(const char **wildcard)
{
    *wildcard += **wildcard == '\\' && (*wildcard)[1];
    return take_character(wildcard);
}

static uint32_t lower(uint32_t point)
{
    return point >= 0x80 && wildcard_locale() ? towlower_l(point, utf8_locale) : towlower(point);
}

static uint32_t upper(uint32_t point)
{
    return point >= 0x80 && wildcard_locale() ? towupper_l(point, utf8_locale) : towupper(point);
}

static bool is_between(uint32_t point, uint32_t low, uint32_t high, bool ignore_case)
{
    return (low <= point && point <= high) ||
           (ignore_case && ((low <= lower(point) && lower(point) <= high) ||
                            (low <= upper(point) && upper(point) <= high)));
}

/* The length of something like [:digit:], or 0 if `text` does not start with that. */
static size_t class_at(const char *text, char name[CLASS_NAME_BYTES])
{
    int size = 0;

    if (strncmp(text, "[:", 2) != 0 || sscanf(text, "[:%15[a-z]:]%n", name, &size) != 1)
        return 0;
    return (size_t)size;
}

static bool is_in_class(uint32_t point, const char *name)
{
    return point >= 0x80 && wildcard_locale()
               ? iswctype_l(point, wctype_l(name, utf8_locale), utf8_locale)
               : iswctype(point, wctype(name));
}

struct set {
    const char *end; /* NULL if it has none, and is just a [. */
    bool has_point;
    const char *flaw;
};

/* Reads the [...] at `at`, and looks for `point` in it. */
static struct set read_set(const char *at, uint32_t point, bool ignore_case)
{
    bool is_negated = at[1] == '!' || at[1] == '^', is_listed = false;
    const char *first = at + 1 + is_negated, *flaw = NULL;
    char name[CLASS_NAME_BYTES];

    for (at = first; at == first || *at != ']';) {
        size_t class_size = class_at(at, name);

        if (!*at)
            return (struct set){0};
        if (class_size) {
            flaw = wctype(name) ? flaw : "it names a class of characters that does not exist";
            is_listed |= is_in_class(point, name);
            at += class_size;
            continue;
        }

        uint32_t low = take_escaped(&at), high = low;

        if (at[0] == '-' && at[1] && at[1] != ']') {
            at++;
            high = take_escaped(&at);
        }
        flaw = low <= high ? flaw : "a range in it runs backwards";
        is_listed |= is_between(point, low, high, ignore_case);
    }
    return (struct set){at + 1, is_listed != is_negated, is_negated ? flaw : NULL};
}

/* A flaw makes a set smaller, so only a negated one would leave out too much. Any other may well be
 * part of a name, such as "Photos [2019-2020]". */
enum status wildcard_check(const char *wildcard)
{
    for (const char *at = wildcard; at && *at;) {
        if (*at != '[') {
            take_escaped(&at);
            continue;
        }

        struct set set = read_set(at, 0, false);

        if (set.flaw)
            return fail(ST_USAGE, "%s", set.flaw);
        at = set.end;
    }
    return ST_OK;
}

/* Passes one character of each, and returns whether they agree. */
static bool take_match(const char **wildcard, const char **name, bool ignore_case)
{
    uint32_t point = take_character(name);
    struct set set = **wildcard == '[' ? read_set(*wildcard, point, ignore_case) : (struct set){0};

    if (**wildcard == '?') {
        ++*wildcard;
        return true;
    }
    if (set.end) {
        *wildcard = set.end;
        return set.has_point;
    }

    uint32_t wanted = take_escaped(wildcard);

    return wanted == point || (ignore_case && lower(wanted) == lower(point));
}

/* Passes what a * must take before `rest` can match, where a plain ASCII character tells that. */
static const char *skip_for(const char *rest, const char *name, bool ignore_case)
{
    bool is_plain = !(*rest & 0x80) && *rest != '*' && *rest != '?' && *rest != '[' &&
                    *rest != '\\' && !(ignore_case && iswalpha((wint_t)*rest));

    return is_plain ? strchrnul(name, *rest) : name;
}

/* Only the last * is ever tried again, which is enough, and keeps the time polynomial. */
bool wildcard_matches(const char *wildcard, const char *name, bool ignore_case)
{
    const char *retry_wildcard = NULL, *retry_name = NULL;

    while (*name) {
        if (*wildcard == '*') {
            retry_wildcard = ++wildcard;
            name = retry_name = skip_for(wildcard, name, ignore_case);
        } else if (!*wildcard || !take_match(&wildcard, &name, ignore_case)) {
            if (!retry_name)
                return false;
            take_character(&retry_name);
            wildcard = retry_wildcard;
            name = retry_name = skip_for(wildcard, retry_name, ignore_case);
        }
    }
    return !wildcard[strspn(wildcard, "*")];
}
