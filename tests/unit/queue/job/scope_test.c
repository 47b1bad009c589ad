#include "queue/job/scope.h"

#include "tests/unit/support/suite.h"

static const struct {
    const char *scope;
    const char *other;
    bool included;
} inclusions[] = {
    {"", "", true},
    {"", "mail,*", true},
    {"*", "", false},
    {"*", "mail,shop-*,*", true},
    {"mail,shop-*", "shop-*,mail", true},
    {"shop-*", "shop-,shop-eu,shop-eu-*", true},
    {"shop-*", "shop*", false},
    {"shop-", "shop-*", false},
    {"mail,shop-*", "mail,mailer", false},
    {"mail,shop-*", "*", false},
};

START_TEST(a_scope_includes_another_only_if_it_covers_all_its_queues)
{
    ck_assert_int_eq(scope_includes(slice_of(inclusions[_i].scope), slice_of(inclusions[_i].other)),
                     inclusions[_i].included);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_scope_includes_another_only_if_it_covers_all_its_queues, 0,
                        sizeof inclusions / sizeof inclusions[0]);
}
