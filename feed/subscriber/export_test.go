package subscriber

var Datagrams = (*Machine).datagrams
