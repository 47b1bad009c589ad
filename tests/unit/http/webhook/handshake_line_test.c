/* Who gets the next turn for a TLS handshake. */
#include "http/webhook/handshake_line.h"
#include "tests/unit/support/suite.h"

#include <unistd.h>

static struct handshake_line line;

/* Its start is so far ahead that its patience outlasts the test. */
static struct transfer patient_one(uint64_t host)
{
    return (struct transfer){
        .terms = {.timeout_ms = 30000, {host, 1}, .backlog = true, .host_lends = true},
        .started_ms = sockets_now_us() / 1000 + 3600000};
}

static void set_up(void)
{
    handshake_line_init(&line);
}

START_TEST(a_patient_one_waits_for_spare_time_and_holds_up_no_other)
{
    struct transfer patient = patient_one(1);
    struct transfer eager = patient_one(2);
    eager.terms.backlog = _i == 0;
    eager.terms.host_lends = _i == 1;
    eager.started_ms += 10000;
    handshake_line_add(&line, &patient);
    ck_assert_ptr_null(handshake_line_take_turn(&line, true));
    handshake_line_add(&line, &eager);
    ck_assert_ptr_eq(handshake_line_take_turn(&line, true), &eager);
    while (handshake_line_take_turn(&line, false) == NULL) {
        usleep(HANDSHAKE_LINE_RECHECK_US);
    }
    ck_assert(patient.may_shake_hands);
    ck_assert_ptr_null(handshake_line_take_first(&line));
}
END_TEST

START_TEST(patience_ends_after_two_seconds_or_an_eighth_of_the_timeout)
{
    struct transfer patient = patient_one(1);
    patient.terms.endpoint_busy = true;
    patient.terms.timeout_ms = _i == 0 ? 86400000 : 800;
    patient.started_ms = sockets_now_us() / 1000 - (_i == 0 ? 2000 : 100);
    handshake_line_add(&line, &patient);
    ck_assert_ptr_eq(handshake_line_take_turn(&line, true), &patient);
}
END_TEST

START_TEST(a_kept_connection_goes_to_one_of_its_host_that_can_use_it)
{
    struct transfer waiting[] = {patient_one(1 + HANDSHAKE_LINE_BUCKETS), patient_one(1),
                                 patient_one(1)};
    waiting[1].terms.fresh_connection = true;
    for (size_t i = 0; i < 3; i++) {
        handshake_line_add(&line, &waiting[i]);
    }
    ck_assert_ptr_eq(handshake_line_take_for_kept(&line, 1), &waiting[2]);
    ck_assert(!waiting[2].may_shake_hands);
    ck_assert_ptr_null(handshake_line_take_for_kept(&line, 1));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_add_loop_test(tests, a_patient_one_waits_for_spare_time_and_holds_up_no_other, 0, 2);
    tcase_add_loop_test(tests, patience_ends_after_two_seconds_or_an_eighth_of_the_timeout, 0, 2);
    tcase_add_test(tests, a_kept_connection_goes_to_one_of_its_host_that_can_use_it);
}
