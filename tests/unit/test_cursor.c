/* Buffers write what the cursor reads back, and the cursor refuses all else. */
#include "tests/unit/unit.h"

#include "base/cursor.h"
#include "base/memory.h"

static void write_record(struct buffer *out)
{
    buffer_u8(out, 7);
    buffer_u32(out, 0x01020304);
    buffer_u64(out, 0x1112131415161718);
    buffer_varint(out, 300);
    buffer_signed(out, -2);
    buffer_sized(out, LITERAL("a\0b"));
    buffer_string(out, "name");
}

/* Returns whether it all came back. */
static bool read_record(struct cursor *in)
{
    bool same = true;
    char name[5];

    cursor_version(in, 7);
    same &= cursor_u32(in) == 0x01020304;
    same &= cursor_u64(in) == 0x1112131415161718;
    same &= cursor_varint(in, 300) == 300;
    same &= cursor_signed(in) == -2;
    same &= bytes_equal(cursor_sized(in, 3), LITERAL("a\0b"));
    cursor_string(in, name, sizeof name);
    return same && strcmp(name, "name") == 0;
}

static enum status decode_record(struct bytes input)
{
    struct cursor in = cursor_over(input);

    read_record(&in);
    return cursor_finish(&in);
}

static void a_record_has_its_layout_and_comes_back(void **state)
{
    struct bytes layout = LITERAL("\7\1\2\3\4\x11\x12\x13\x14\x15\x16\x17\x18\xac\2\3\3a\0b\4name");
    struct cursor in = cursor_over(layout);
    struct buffer out = {0};

    (void)state;
    write_record(&out);
    assert_true(bytes_equal(buffer_bytes(&out), layout));
    assert_true(read_record(&in));
    assert_exact_length(layout, decode_record, ST_MALFORMED);
    buffer_free(&out);
}

static void numbers_come_back_around_every_power_of_two(void **state)
{
    struct buffer out = {0};

    (void)state;
    for (unsigned shift = 0; shift < 64; shift++)
        for (uint64_t less = 0; less <= 1; less++) {
            uint64_t value = (UINT64_C(1) << shift) - less;

            out.size = 0;
            buffer_varint(&out, value);
            buffer_varint(&out, ~value);
            buffer_signed(&out, (int64_t)value);
            buffer_signed(&out, (int64_t)~value);

            struct cursor in = cursor_over(buffer_bytes(&out));

            assert_int_equal(cursor_varint(&in, value), value);
            assert_int_equal(cursor_varint(&in, UINT64_MAX), ~value);
            assert_int_equal(cursor_signed(&in), value);
            assert_int_equal(cursor_signed(&in), ~value);
            assert_ok(cursor_finish(&in));
        }
    buffer_free(&out);
}

static void refuse_varint(struct bytes input, uint64_t max, const char *why)
{
    struct cursor in = cursor_over(input);

    assert_int_equal(cursor_varint(&in, max), 0);
    assert_status(cursor_finish(&in), ST_MALFORMED);
    assert_explained(why);
}

static void numbers_out_of_range_are_refused(void **state)
{
    (void)state;
    refuse_varint(LITERAL("\xac\2"), 299, "beyond its limit");
    refuse_varint(LITERAL("\xff\xff\xff\xff\xff\xff\xff\xff\xff\2"), UINT64_MAX, "too long");
    refuse_varint(LITERAL("\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\0"), UINT64_MAX, "too long");
    refuse_varint(LITERAL("\x81"), UINT64_MAX, "cut short");
}

static void after_a_fault_all_is_zero_and_the_first_is_reported(void **state)
{
    struct cursor in = cursor_over(LITERAL("\2\1\1\1\1\1\1\1\1\1\1\1\1\1\1\1\1\1\1\1\1"));
    uint8_t copy[2] = {9, 9};

    (void)state;
    cursor_version(&in, 1);
    assert_false(cursor_more(&in));
    assert_int_equal(cursor_u8(&in) | cursor_u32(&in), 0);
    assert_int_equal(cursor_sized(&in, 9).size, 0);
    cursor_copy(&in, copy, sizeof copy);
    assert_true(bytes_are_zero(bytes_at(copy, sizeof copy)));
    cursor_require(&in, false, "a later fault");
    assert_status(cursor_finish(&in), ST_MALFORMED);
    assert_explained("a newer Kith");
}

static void strings_must_fit_and_hold_no_nul(void **state)
{
    const struct bytes inputs[] = {LITERAL("\4four"), LITERAL("\3a\0b")};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        struct cursor in = cursor_over(inputs[i]);
        char text[4] = "old";

        cursor_string(&in, text, sizeof text);
        assert_status(cursor_finish(&in), ST_MALFORMED);
        assert_string_equal(text, "");
    }
}

static void a_buffer_keeps_its_content_as_it_grows(void **state)
{
    struct buffer out = {0};
    char *at;

    (void)state;
    assert_string_equal(buffer_text(&out), "");
    for (int i = 0; i < 3000; i++)
        buffer_printf(&out, "%*d", 5 + i % 700, i);
    at = buffer_text(&out);
    for (int i = 0; i < 3000; i++)
        assert_int_equal(strtol(at, &at, 10), i);
    assert_ptr_equal(at, out.data + out.size);
    buffer_free(&out);
}

static void bytes_order_as_unsigned_with_a_prefix_first(void **state)
{
    const struct bytes rising[] = {
        {0}, LITERAL("\0"), LITERAL("a"), LITERAL("a\0"), LITERAL("\x80")};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(rising); i++)
        for (size_t j = 0; j < COUNT_OF(rising); j++) {
            assert_int_equal(bytes_compare(rising[i], rising[j]) < 0, i < j);
            assert_int_equal(bytes_equal(rising[i], rising[j]), i == j);
        }
}

static void hex_comes_back(void **state)
{
    char text[7];
    uint8_t raw[3];

    (void)state;
    assert_string_equal(bytes_to_hex(LITERAL("\0\x9a\xff"), text), "009aff");
    assert_true(bytes_from_hex(text, raw, sizeof raw));
    assert_memory_equal(raw, "\0\x9a\xff", sizeof raw);
    assert_false(bytes_from_hex("009af", raw, sizeof raw));
    assert_false(bytes_from_hex("009afg", raw, sizeof raw));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_record_has_its_layout_and_comes_back),
        cmocka_unit_test(numbers_come_back_around_every_power_of_two),
        cmocka_unit_test(numbers_out_of_range_are_refused),
        cmocka_unit_test(after_a_fault_all_is_zero_and_the_first_is_reported),
        cmocka_unit_test(strings_must_fit_and_hold_no_nul),
        cmocka_unit_test(a_buffer_keeps_its_content_as_it_grows),
        cmocka_unit_test(bytes_order_as_unsigned_with_a_prefix_first),
        cmocka_unit_test(hex_comes_back),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
