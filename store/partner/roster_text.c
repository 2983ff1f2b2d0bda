/* The list of partners as INI text: a section for each, named by its key. */
#include "store/partner/roster.h"

#include "base/conf.h"
#include "base/memory.h"
#include "base/units.h"
#include "proto/route.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define ROSTER_FORMAT "1"

static void format_terms(struct buffer *text, const char *who, const struct terms *terms)
{
    buffer_printf(text, "%s-space = %" PRIu64 "\n%s-hold = %s\n", who, terms->space_bytes, who,
                  units_exact_duration(terms->hold_ms).text);
}

void roster_format(const struct roster *roster, struct buffer *text)
{
    buffer_add_text(text, "# Kith's partners. Change them with `kith partner`.\n"
                          "format = " ROSTER_FORMAT "\n");
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];

        buffer_printf(text, "\n[%s]\n", key_in_hex(member->card.key.bytes).text);
        conf_add(text, "name", member->card.name);
        conf_add(text, "kind", partner_kind_name(member->card.kind));
        for (size_t j = 0; j < member->card.routes.count; j++)
            conf_add(text, "route", member->card.routes.items[j]);
        credentials_format(&member->credentials, text);
        format_terms(text, "we-give", &member->we_give);
        format_terms(text, "it-gives", &member->it_gives);
        conf_add(text, "standing", standing_name(member->standing));
        buffer_printf(text, "revision = %" PRIu64 "\n", member->revision);
    }
}

static enum status parse_word(struct member *member, const char *key, const char *value)
{
    for (enum partner_kind kind = PARTNER_PEER; kind <= PARTNER_KIND_LAST; kind++)
        if (!strcmp(key, "kind") && !strcmp(value, partner_kind_name(kind))) {
            member->card.kind = kind;
            return ST_OK;
        }
    for (enum standing standing = STANDING_ACTIVE; standing <= STANDING_GONE; standing++)
        if (!strcmp(key, "standing") && !strcmp(value, standing_name(standing))) {
            member->standing = standing;
            return ST_OK;
        }
    return fail(ST_USAGE, "'%s = %s' is not something that this Kith knows", key, value);
}

static enum status parse_field(struct member *member, const char *key, const char *value)
{
    if (!strcmp(key, "name")) {
        snprintf(member->card.name, sizeof member->card.name, "%s", value);
        return name_check(value);
    }
    if (!strcmp(key, "route")) {
        if (member->card.routes.count == ROUTES_MAX || strlen(value) > ROUTE_BYTES_MAX)
            return fail(ST_USAGE, "the routes are too many or too long");
        strings_add(&member->card.routes, value);
        return ST_OK;
    }
    if (!strcmp(key, "we-give-space"))
        return units_parse_size(value, &member->we_give.space_bytes);
    if (!strcmp(key, "we-give-hold"))
        return units_parse_duration(value, &member->we_give.hold_ms);
    if (!strcmp(key, "it-gives-space"))
        return units_parse_size(value, &member->it_gives.space_bytes);
    if (!strcmp(key, "it-gives-hold"))
        return units_parse_duration(value, &member->it_gives.hold_ms);
    if (!strcmp(key, "revision"))
        return units_parse_count(value, 0, INT64_MAX, &member->revision);
    if (!strcmp(key, "kind") || !strcmp(key, "standing"))
        return parse_word(member, key, value);
    return credentials_set(&member->credentials, key, value) == ST_OK ? ST_OK : ST_USAGE;
}

static enum status parse_line(void *context, const struct conf_line *line)
{
    struct roster *roster = context;
    /* A line that has gone missing must not end a hold. */
    struct member blank = {.we_give.hold_ms = HOLD_DEFAULT_MS};

    if (!*line->section)
        return !strcmp(line->key, "format") && !strcmp(line->value, ROSTER_FORMAT)
                   ? ST_OK
                   : fail(ST_USAGE, "the format is unknown; a newer Kith may read it");
    if (!bytes_from_hex(line->section, blank.card.key.bytes, KEY_BYTES))
        return fail(ST_USAGE, "[%s] is not a partner's key", line->section);
    if (!roster_find(roster, &blank.card.key) && roster->count < ROSTER_MEMBERS_MAX)
        roster_put(roster, &blank);

    struct member *member = roster_find(roster, &blank.card.key);

    return member ? parse_field(member, line->key, line->value)
                  : fail(ST_USAGE, "there are too many partners");
}

/* What a root could not carry must not get as far as a root. */
static enum status check_whole(const struct roster *roster)
{
    struct buffer encoded = {0};
    struct roster decoded = {0};

    roster_write(&encoded, roster);

    struct cursor in = cursor_over(buffer_bytes(&encoded));

    roster_read(&in, &decoded);
    roster_free(&decoded);
    buffer_free(&encoded);
    return cursor_finish(&in);
}

enum status roster_parse(const char *text, const char *name, struct roster *out)
{
    enum status st = conf_read(text, name, parse_line, out);

    if (st == ST_OK && check_whole(out) != ST_OK)
        st = fail_within(ST_USAGE, "%s is damaged", name);
    return st;
}
