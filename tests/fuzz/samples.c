/* Values to make seeds of, and ways to hand an input over. */
#include "tests/fuzz/fuzz.h"

#include "base/file.h"

#include <stdio.h>

char *text_of(struct bytes input)
{
    return memory_substring(input.data, input.size);
}

void plant_file(struct rig *rig, const char *name, struct bytes content)
{
    const struct home *home = rig->world->home;
    const char *slash = strrchr(name, '/');
    char *folder = slash ? memory_substring(name, (size_t)(slash - name)) : memory_string(".");
    int dir = -1;

    assert_ok(folder_make(home->env, home->dir, folder, 0700, &dir));
    assert_ok(file_replace(home->env, dir, slash ? slash + 1 : name, content, FILE_CACHED));
    file_close(&dir);
    free(folder);
}

struct block_address sample_address(uint32_t number)
{
    return (struct block_address){{{"\0\0\0\7some version"}, number}, 2};
}

struct card sample_card(struct rig *rig, enum partner_kind kind)
{
    struct card card = {.kind = kind, .key = rig->world->home->identity.public_key};

    snprintf(card.name, sizeof card.name, "Zoë's %s", partner_kind_name(kind));
    if (kind == PARTNER_PEER) {
        strings_add(&card.routes, "[::1]:7743");
        strings_add(&card.routes, "00112233445566778899aabbccddeeff@localhost:7743");
    } else {
        card.key.bytes[0] = (uint8_t)kind;
        strings_add(&card.routes,
                    kind == PARTNER_FOLDER ? "/media/disk #2/\xff" : "https://localhost/b/prefix");
    }
    return card;
}

struct roster sample_roster(struct rig *rig)
{
    struct roster roster = {0};

    for (enum partner_kind kind = PARTNER_PEER; kind <= PARTNER_KIND_LAST; kind++) {
        struct member member = {.card = sample_card(rig, kind),
                                .we_give = {5 * MIB, DAY_MS},
                                .it_gives = {7 * MIB, 90 * MINUTE_MS},
                                .standing = (enum standing)kind,
                                .revision = 1000U + kind};

        if (kind == PARTNER_BUCKET)
            member.credentials = (struct credentials){"id", "secret", "token", "region"};
        roster_put(&roster, &member);
        card_free(&member.card);
    }
    return roster;
}

void sample_swaths(struct buffer *out)
{
    struct inventory set = {0};

    for (uint32_t number = 1; number < 3 * SWATH_STRIPES; number *= 3) {
        struct block_address address = sample_address(number);

        inventory_add(&set, &address);
    }
    inventory_encode(&set, out);
    inventory_free(&set);
}

struct request sample_request(enum operation op)
{
    return (struct request){.op = op,
                            .address = sample_address(9),
                            .tenant = {"tenant"},
                            .flags = PUT_CONDEMN | PUT_FENCED,
                            .checksum = 77,
                            .offset = 1,
                            .length = 300,
                            .as_of_ms = 1000,
                            .since = {3, 4},
                            .root = root_id_of(LITERAL("root")),
                            .roots = {1, {root_id_of(LITERAL("root"))}}};
}
