// node-opcua as the client, for test_opcua_node.py: node node_opcua.mjs PHASE SETTINGS_AS_JSON
// It prints "raise" when the simulated drive should raise alarm 3, and "done" when all has held.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

import certificates from "node-opcua-certificate-manager";
import opcua from "node-opcua-client";

const { AttributeIds, DataType, StatusCodes, TimestampsToReturn } = opcua;
const [phase, settings] = [process.argv[2], JSON.parse(process.argv[3])];
const SERVER = "i=2253";
const FIELDS = [
  "EventId",
  "EventType",
  "SourceName",
  "ConfirmedState.Id",
  "Message",
  "Severity",
  "ActiveState.Id",
  "AckedState.Id",
  "3:Code",
  "Comment",
  "ConditionId",
];

const node = (path) => `ns=2;s=${path}`;

async function until(condition) {
  for (;;) {
    const found = await condition();
    if (found) return found;
    await sleep(20);
  }
}

async function connect() {
  const clientCertificateManager = new certificates.OPCUACertificateManager({
    rootFolder: settings.folder,
    automaticallyAcceptUnknownCertificate: true,
  });
  const client = opcua.OPCUAClient.create({
    applicationName: "node-opcua",
    applicationUri: "urn:drivegate:tests",
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy[settings.policy],
    certificateFile: settings.certificate,
    privateKeyFile: settings.key,
    clientCertificateManager,
    connectionStrategy: { maxRetry: 0 },
    defaultTransactionTimeout: 60_000,
    transportTimeout: 60_000,
    // So short that the channel is renewed under load.
    defaultSecureTokenLifetime: 20_000,
    tokenRenewalInterval: 1000,
  });
  await client.connect(settings.url);
  const user = { type: opcua.UserTokenType.UserName, userName: "engineer", password: settings.password };
  return [client, await client.createSession(user)];
}

async function crawl(session) {
  const seen = new Set(["ns=0;i=84"]);
  for (let level = [...seen]; level.length > 0;) {
    const asked = level.map((nodeId) => ({
      nodeId,
      browseDirection: opcua.BrowseDirection.Both,
      resultMask: 63,
    }));
    const results = await opcua.browseAll(session, asked);
    results.forEach((result, index) => assert.equal(result.statusCode, StatusCodes.Good, level[index]));
    const targets = results.flatMap((result) => result.references.map((each) => each.nodeId.toString()));
    level = [...new Set(targets)].filter((target) => !seen.has(target));
    level.forEach((target) => seen.add(target));
  }
  for (const path of settings.points) assert.ok(seen.has(node(`drive/${path}`)), path);
  // Every value must also decode.
  const values = await session.read(
    [...seen].map((nodeId) => ({ nodeId, attributeId: AttributeIds.Value })),
    2 ** 31,
  );
  assert.equal(values.length, seen.size);
}

async function subscribeToEveryPoint(subscription) {
  const latest = new Map();
  const items = settings.points.map((path) => ({
    nodeId: node(`drive/${path}`),
    attributeId: AttributeIds.Value,
  }));
  const parameters = { samplingInterval: 1000, queueSize: 1 };
  const group = opcua.ClientMonitoredItemGroup.create(
    subscription,
    items,
    parameters,
    TimestampsToReturn.Both,
  );
  group.on("changed", (_, value, index) => latest.set(settings.points[index], value));
  await until(() => latest.size === items.length);
  return latest;
}

async function writeAndCall(session, latest) {
  const zone = "parameters/position/in_position_zone";
  const write = (value) =>
    session.write({
      nodeId: node(`drive/${zone}`),
      attributeId: AttributeIds.Value,
      value: { value: { dataType: DataType.UInt16, value } },
    });
  assert.equal(await write(1001), StatusCodes.BadOutOfRange);
  assert.equal(await write(17), StatusCodes.Good);
  await until(() => latest.get(zone).value.value === 17);

  const call = (name, ...inputArguments) =>
    session.call({ objectId: node("drive"), methodId: node(`drive/call/${name}`), inputArguments });
  const { inputArguments } = await session.getArgumentDefinition(
    opcua.coerceNodeId(node("drive/call/move_absolute")),
  );
  assert.equal(inputArguments[0].name, "position");
  assert.equal((await call("enable")).statusCode, StatusCodes.Good);
  assert.equal(
    (await call("move_absolute", { dataType: DataType.Int32, value: 1500 })).statusCode,
    StatusCodes.Good,
  );
  await until(() => latest.get("status/position").value.value === 1500);
}

const named = (fields) => Object.fromEntries(FIELDS.map((name, index) => [name, fields[index].value]));

async function subscribeToEvents(subscription) {
  const events = [];
  const filter = opcua.constructEventFilter(FIELDS, opcua.ofType("AlarmConditionType"));
  const target = { nodeId: SERVER, attributeId: AttributeIds.EventNotifier };
  const item = await subscription.monitor(target, { filter }, TimestampsToReturn.Both);
  item.on("changed", (fields) => events.push(named(fields)));
  return events;
}

function assertIsTheAlarm(event, isAcknowledged) {
  assert.equal(event.EventType.toString(), "ns=3;s=DriveAlarmType");
  assert.equal(event.ConditionId.toString(), node("drive/conditions/alarm"));
  assert.deepEqual([event.SourceName, event["ConfirmedState.Id"], event.Severity], ["drive", null, 800]);
  assert.deepEqual(
    [event["ActiveState.Id"], event["AckedState.Id"], event["3:Code"]],
    [true, isAcknowledged, [0, 3]],
  );
  assert.ok(event.Message.text);
}

async function refreshed(session, subscription, events) {
  events.length = 0;
  assert.equal(await opcua.callConditionRefresh(session, subscription.subscriptionId), StatusCodes.Good);
  await until(() => events.length === 3);
  assert.deepEqual([events[0].EventType.value, events[2].EventType.value], [2787, 2788]);
  return events[1];
}

async function work(session, subscription) {
  await crawl(session);
  await writeAndCall(session, await subscribeToEveryPoint(subscription));
  const events = await subscribeToEvents(subscription);
  console.log("raise");
  const raised = await until(() => events[0]);
  assertIsTheAlarm(raised, false);
  assert.deepEqual((await refreshed(session, subscription, events)).EventId, raised.EventId);
  assert.equal(
    await session.acknowledgeCondition(raised.ConditionId, raised.EventId, "seen"),
    StatusCodes.Good,
  );
  assertIsTheAlarm(await until(() => events[3]), true);
}

async function remember(session, subscription) {
  const retained = await refreshed(session, subscription, await subscribeToEvents(subscription));
  assertIsTheAlarm(retained, true);
  assert.equal(retained.Comment.text, "seen");

  const [startTime, endTime] = [new Date(Date.now() - 3_600_000), new Date(Date.now() + 60_000)];
  const past = await session.readHistoryValue(node("drive/status/position"), startTime, endTime);
  assert.ok(past.historyData.dataValues.some((each) => each.value.value === 1500));

  const filter = opcua.constructEventFilter(FIELDS, opcua.ofType("AlarmConditionType"));
  const request = new opcua.HistoryReadRequest({
    historyReadDetails: new opcua.ReadEventDetails({ startTime, endTime, filter }),
    nodesToRead: [{ nodeId: node("drive") }],
  });
  const [result] = (await session.historyRead(request)).results;
  const events = result.historyData.events.map((event) => named(event.eventFields));
  assert.equal(events.length, 2);
  events.forEach((event, index) => assertIsTheAlarm(event, index === 1));
}

const [client, session] = await connect();
const subscription = await session.createSubscription2({
  requestedPublishingInterval: 50,
  publishingEnabled: true,
});
await { work, remember }[phase](session, subscription);
await session.close();
await client.disconnect();
console.log("done");
process.exit(0);
